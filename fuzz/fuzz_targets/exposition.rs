//! Any bytes parse without a panic, and alike however they are cut into pieces.

#![no_main]

use libfuzzer_sys::fuzz_target;
use loadline::internals::{Labels, Line, Parser, Visitor};

#[derive(Debug, Default, PartialEq)]
struct Transcript(Vec<String>);

impl Visitor for Transcript {
    fn wants(&mut self, name: &[u8]) -> bool {
        !name.starts_with(b"x")
    }

    fn sample(&mut self, sample: &Line<'_>) {
        assert!(sample.timestamp.is_none_or(f64::is_finite));
        self.0.push(format!("{} {:?} {}", sample.value.to_bits(), sample.timestamp, sample.value("le")));
        sample.each(&mut |name, value| self.0.extend([name.into(), value.into()]));
    }

    fn broken(&mut self, number: usize, _: &[u8], cause: &'static str) {
        self.0.push(format!("{number}: {cause}"));
    }
}

fn read(page: &[u8], piece: usize) -> (Transcript, bool) {
    let (mut parser, mut transcript) = (Parser::default(), Transcript::default());
    page.chunks(piece).for_each(|piece| parser.feed(piece, &mut transcript));
    parser.finish(&mut transcript);
    (transcript, parser.has_samples())
}

fuzz_target!(|page: &[u8]| assert_eq!(read(page, 1 + page.len() % 7), read(page, usize::MAX)));
