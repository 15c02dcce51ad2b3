//! The exposition parser beside `prometheus-parse`, on the same page.
//!
//! `cargo bench --features internals --bench exposition`. Set `PAGE` to a file to read that instead.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use loadline::internals::{Labels, Line, Parser, Visitor};

/// As much as one read from a socket brings.
const PIECE: usize = 16 << 10;

/// Parses the metrics whose names start with `prefix`.
struct Sum {
    prefix: &'static [u8],
    /// Also decodes the text of each label, which loadline does only the first time that it sees a series.
    decodes: bool,
    samples: usize,
}

impl Visitor for Sum {
    fn wants(&mut self, name: &[u8]) -> bool {
        name.starts_with(self.prefix)
    }

    fn sample(&mut self, sample: &Line<'_>) {
        self.samples += 1;
        black_box(sample);
        if self.decodes {
            sample.each(&mut |name, value| _ = black_box((name, value)));
        }
    }

    fn broken(&mut self, _: usize, _: &[u8], _: &'static str) {}
}

fn own(page: &str, prefix: &'static [u8], decodes: bool) -> usize {
    let (mut parser, mut sum) = (Parser::default(), Sum { prefix, decodes, samples: 0 });
    page.as_bytes().chunks(PIECE).for_each(|piece| parser.feed(piece, &mut sum));
    parser.finish(&mut sum);
    sum.samples
}

/// A service's page: 600 series, of which half are a histogram of requests.
fn usual_page() -> String {
    let mut lines =
        vec!["# HELP http_seconds Time to answer.".to_owned(), "# TYPE http_seconds histogram".to_owned()];
    for route in 0..20_u32 {
        let labels = format!("code=\"200\",method=\"GET\",route=\"/api/v1/things/{route}\"");
        let bounds = [
            "0.001", "0.0025", "0.005", "0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1", "2.5", "5",
            "+Inf",
        ];
        lines.extend(
            bounds
                .iter()
                .zip(1..)
                .map(|(le, n)| format!("http_seconds_bucket{{{labels},le=\"{le}\"}} {}", n * 9173 + route)),
        );
        lines.push(format!("http_seconds_sum{{{labels}}} {}", f64::from(route) * 317.293_847_1));
        lines.push(format!("http_seconds_count{{{labels}}} {}", 13 * 9173 + route));
    }
    for family in 0..75_u32 {
        let name = format!("runtime_memory_class_{family}_bytes");
        lines.extend([
            format!("# HELP {name} Memory that the runtime holds for one purpose."),
            format!("# TYPE {name} gauge"),
        ]);
        lines.extend((0..4).map(|pool| {
            format!("{name}{{pool=\"pool-{pool}\"}} {:e}", f64::from(family * 8191 + pool) * 1024.0)
        }));
    }
    lines.join("\n") + "\n"
}

fn main() -> std::io::Result<()> {
    let page = std::env::var_os("PAGE").map_or_else(|| Ok(usual_page()), std::fs::read_to_string)?;
    let samples = page.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).count();
    assert_eq!(own(&page, b"", true), samples);

    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("exposition");
    group.throughput(Throughput::Bytes(page.len() as u64));
    group.bench_function("loadline, one histogram", |bench| {
        bench.iter(|| own(black_box(&page), b"http_", false))
    });
    group.bench_function("loadline, every series", |bench| bench.iter(|| own(black_box(&page), b"", false)));
    group.bench_function("loadline, every label decoded", |bench| {
        bench.iter(|| own(black_box(&page), b"", true))
    });
    group.bench_function("prometheus-parse", |bench| {
        bench.iter(|| {
            prometheus_parse::Scrape::parse(black_box(&page).lines().map(|line| Ok(line.to_owned())))
        });
    });
    group.finish();
    criterion.final_summary();
    Ok(())
}
