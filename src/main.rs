//! The `weir` program: the command line, with the built-in algorithms.

fn main() -> std::process::ExitCode {
    weir::Registry::builtin().run_cli()
}
