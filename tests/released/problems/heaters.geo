// A plate, steel on the left and copper on the right, with two round heaters in each half.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Disk(3) = {0.3, 0.3, 0, 0.15};
Disk(4) = {0.7, 0.7, 0, 0.15};
Disk(5) = {1.3, 0.3, 0, 0.15};
Disk(6) = {1.7, 0.7, 0, 0.15};
BooleanFragments{ Surface{:}; Delete; }{}

Physical Surface("steel") = Surface In BoundingBox{-0.1, -0.1, -0.1, 1.1, 1.1, 0.1};
Physical Surface("copper") = Surface In BoundingBox{0.9, -0.1, -0.1, 2.1, 1.1, 0.1};
Physical Surface("heaters") = {3:6};
Physical Curve("clamp") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1};
