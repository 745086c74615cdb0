//! The `paloma-gpu` command.

mod cli;

fn main() -> std::process::ExitCode {
    // Without a desktop session, Mesa's layer for choosing a display's GPU prints false errors.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet that could be reading the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    cli::main()
}
