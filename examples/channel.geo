// A reach of 60 × 12 m from above, with an outfall, a treatment bed and a bathing place.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 60, 12};
Disk(2) = {8, 4, 0, 1};
Rectangle(3) = {24, 0, 0, 10, 12};
Rectangle(4) = {46, 0, 0, 14, 12};
BooleanFragments{ Surface{:}; Delete; }{}

water() = Surface{:};
water() -= {2, 3, 4};
Physical Surface("water") = water();
Physical Surface("outfall") = {2};
Physical Surface("bed") = {3};
Physical Surface("bathing") = {4};
Physical Curve("inlet") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 12.1, 0.1};
MeshSize{:} = 0.6;
