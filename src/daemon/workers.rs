//! Threads for the numerics, so that a slow assessment holds up neither scraping nor HTTP.

use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};

use super::lock;

type Job = Box<dyn FnOnce() + Send>;

/// Runs jobs in the order given. Its threads end when it is dropped.
pub struct Workers(Sender<Job>);

impl Workers {
    /// Starts `count` threads.
    pub fn start(count: usize) -> std::io::Result<Self> {
        let (sender, receiver) = channel::<Job>();
        let receiver = Arc::new(Mutex::new(receiver));
        for _ in 0..count {
            let receiver = receiver.clone();
            let next = move || lock(&receiver).recv().ok();
            let thread = std::thread::Builder::new().name("assess".into());
            thread.spawn(move || std::iter::from_fn(next).for_each(|job| job()))?;
        }
        Ok(Self(sender))
    }

    /// Queues a job.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        // The threads outlive the sender, so this cannot fail.
        let _ = self.0.send(Box::new(job));
    }
}
