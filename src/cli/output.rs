//! Writes to the terminal. Whatever came from a file, a token or a provider stays text.

use std::io::{ErrorKind, Write};

use clap::builder::styling::{AnsiColor, Style};

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const NOTABLE: Style = AnsiColor::Yellow.on_default();
pub const FAINT: Style = Style::new().dimmed();

/// Writes to standard output, in colour only on a terminal. A reader that has left is no error.
pub fn print(text: &str) -> Result<(), String> {
    let mut out = anstream::stdout();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}

pub fn error(message: &str) {
    report(BAD, "error", message);
}

pub fn warn(message: &str) {
    report(NOTABLE, "warning", message);
}

fn report(style: Style, label: &str, message: &str) {
    // With standard error gone there is nowhere left to complain.
    let _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {}", plain(message));
}

/// One line, with everything escaped that could move the cursor or reorder text. The escapes are
/// JSON's, so a line of JSON keeps its meaning.
pub fn plain(text: &str) -> String {
    let is_invisible = |letter: char| {
        letter.is_control()
            || matches!(letter, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
    };
    text.chars()
        .map(|letter| {
            if is_invisible(letter) {
                format!("\\u{:04x}", u32::from(letter))
            } else {
                letter.to_string()
            }
        })
        .collect()
}

/// Prints JSON, whose own line breaks are the only raw ones in it.
pub fn print_json(json: &str) -> Result<(), String> {
    print(&json.lines().map(|line| plain(line) + "\n").collect::<String>())
}
