// A plate with a hole, in triangles.
// Make plate.msh with: gmsh -2 plate.geo
Point(1) = {0, 0, 0, 0.15}; Point(2) = {2, 0, 0, 0.15}; Point(3) = {2, 1, 0, 0.15}; Point(4) = {0, 1, 0, 0.15};
Point(5) = {1, 0.5, 0}; Point(6) = {1.2, 0.5, 0, 0.05}; Point(7) = {0.8, 0.5, 0, 0.05};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};

Physical Surface("plate") = {1};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
