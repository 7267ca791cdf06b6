// A periodic cell with one sphere, for own-mesh.toml.
// Make sphere.msh with: gmsh -3 sphere.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Periodic Surface{2} = {1} Translate{1, 0, 0};
Periodic Surface{4} = {3} Translate{0, 1, 0};
Periodic Surface{6} = {5} Translate{0, 0, 1};
Sphere(2) = {0.5, 0.5, 0.5, 0.3};
Surface Loop(3) = {1:6}; Surface Loop(4) = {7};
Delete { Volume{1}; }
Volume(3) = {3, 4};

Physical Volume("matrix") = {3};
Physical Volume("particle") = {2};
Mesh.MeshSizeMin = 0.2; Mesh.MeshSizeMax = 0.2;
