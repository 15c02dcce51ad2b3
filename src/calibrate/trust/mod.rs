//! Whether the model describes the system well enough to warn by, and if not, why.

mod checks;
mod guesses;
mod score;
mod state;

pub use checks::{Diagnostics, SLOW, slowness};
pub use guesses::{Confirmations, Guess, Review};
pub use score::{SCORED_ROWS, Scores};
pub use state::{Trust, TrustState};
