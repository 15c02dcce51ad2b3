//! Any bytes give an error, or finite samples in time order.

#![no_main]

use libfuzzer_sys::fuzz_target;
use loadline::internals::{parse_arrivals, parse_samples};

fuzz_target!(|file: &[u8]| {
    let _ = parse_arrivals(file);
    let Ok(recording) = parse_samples(file) else { return };
    assert!(recording.samples.is_sorted_by(|earlier, later| earlier.time < later.time));
    for sample in &recording.samples {
        assert!(
            sample.time.is_finite() && sample.duration.is_finite() && sample.duration > 0.0,
            "{sample:?}"
        );
        let classes = sample.classes.iter().flatten().flat_map(|class| [class.throughput, class.latency]);
        let mut values =
            classes.chain(sample.resources.iter().map(|resource| resource.utilization)).flatten();
        assert!(values.all(|value| value.is_finite() && value >= 0.0), "{sample:?}");
    }
});
