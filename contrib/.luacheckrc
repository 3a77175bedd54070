read_globals = { "Proto", "ProtoField", "base" }
max_line_length = 130
