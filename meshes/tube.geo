// A quarter of a tube along z, in curved quadratic hexahedra.
// Make tube.msh with: gmsh -3 tube.geo
inner = 1; outer = 1.3; length = 1.5;

Point(1) = {0, 0, 0};
Point(2) = {inner, 0, 0}; Point(3) = {outer, 0, 0};
Point(4) = {0, outer, 0}; Point(5) = {0, inner, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Transfinite Curve{1, 3} = 3;
Transfinite Curve{2, 4} = 7;
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Surface{1};
Recombine Surface{1};
made[] = Extrude {0, 0, length} { Surface{1}; Layers{3}; Recombine; };

Physical Volume("wall") = {made[1]};
Physical Surface("bottom") = {1};
Physical Surface("top") = {made[0]};
Physical Surface("y0") = {made[2]};
Physical Surface("x0") = {made[4]};
Physical Surface("inner") = {made[5]};
Mesh.ElementOrder = 2;
