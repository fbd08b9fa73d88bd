// A board of 100 mm, drawn in metres: FR4, an aluminium bar, two heaters and a sensor patch.
SetFactory("OpenCASCADE");
L = 1e-3;
Rectangle(1) = {0, 0, 0, 100*L, 100*L};
Rectangle(2) = {10*L, 40*L, 0, 60*L, 20*L};
Rectangle(3) = {15*L, 45*L, 0, 5*L, 5*L};
Rectangle(4) = {80*L, 15*L, 0, 5*L, 5*L};
Rectangle(5) = {60*L, 75*L, 0, 6*L, 6*L};
BooleanFragments{ Surface{1:5}; Delete; }{}

e = 0.1*L;
h1() = Surface In BoundingBox{15*L - e, 45*L - e, -e, 20*L + e, 50*L + e, e};
h2() = Surface In BoundingBox{80*L - e, 15*L - e, -e, 85*L + e, 20*L + e, e};
s() = Surface In BoundingBox{60*L - e, 75*L - e, -e, 66*L + e, 81*L + e, e};
al() = Surface In BoundingBox{10*L - e, 40*L - e, -e, 70*L + e, 60*L + e, e};
f() = Surface{:};
f() -= al(); f() -= h2(); f() -= s(); al() -= h1();
Physical Surface("fr4") = f();
Physical Surface("al") = al();
Physical Surface("h1") = h1();
Physical Surface("h2") = h2();
Physical Surface("sensor") = s();
MeshSize{:} = 8*L;
