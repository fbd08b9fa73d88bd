// A block of 80 × 40 × 20 mm, drawn in metres, with a heat source of 20 × 20 × 5 mm inside.
SetFactory("OpenCASCADE");
L = 1e-3;
Box(1) = {0, 0, 0, 80*L, 40*L, 20*L};
Box(2) = {20*L, 10*L, 6*L, 20*L, 20*L, 5*L};
BooleanFragments{ Volume{:}; Delete; }{}

block() = Volume{:};
block() -= {2};
Physical Volume("block") = block();
Physical Volume("core") = {2};
Physical Surface("base") = Surface In BoundingBox{-L, -L, -L, 81*L, 41*L, L};
Physical Surface("face") = Surface In BoundingBox{-L, -L, 19*L, 81*L, 41*L, 21*L};
MeshSize{:} = 5*L;
