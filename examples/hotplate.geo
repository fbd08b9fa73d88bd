// A plate of 200 × 120 mm, drawn in metres, with five heater pads and a clamp on its left edge.
SetFactory("OpenCASCADE");
L = 1e-3;
Rectangle(1) = {0, 0, 0, 200*L, 120*L};
Rectangle(2) = {10*L, 15*L, 0, 25*L, 90*L};
Rectangle(3) = {55*L, 75*L, 0, 90*L, 30*L};
Rectangle(4) = {55*L, 15*L, 0, 90*L, 30*L};
Rectangle(5) = {165*L, 15*L, 0, 25*L, 90*L};
Disk(6) = {100*L, 60*L, 0, 10*L};
BooleanFragments{ Surface{:}; Delete; }{}

plate() = Surface{:};
plate() -= {2:6};
Physical Surface("plate") = plate();
Physical Surface("west") = {2};
Physical Surface("north") = {3};
Physical Surface("south") = {4};
Physical Surface("east") = {5};
Physical Surface("centre") = {6};
Physical Curve("clamp") = Curve In BoundingBox{-L, -L, -L, L, 121*L, L};
MeshSize{:} = 10*L;
