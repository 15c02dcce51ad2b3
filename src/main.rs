//! The `loadline` program.

fn main() -> std::process::ExitCode {
    loadline::main()
}
