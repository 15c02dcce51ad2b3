use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// Writes down what it is given, for the metrics whose names do not start with `other`.
#[derive(Default)]
struct Transcript {
    name: String,
    lines: Vec<String>,
}

impl Visitor for Transcript {
    fn wants(&mut self, name: &[u8]) -> bool {
        self.name = String::from_utf8_lossy(name).into();
        !name.starts_with(b"other")
    }

    fn sample(&mut self, sample: &Line<'_>) {
        let mut text = self.name.clone();
        sample.each(&mut |name, value| text += &format!(" [{name}|{value}]"));
        let time = sample.timestamp.map(|time| format!(" @{time}")).unwrap_or_default();
        self.lines.push(format!("{text} {}{time}", sample.value));
    }

    fn broken(&mut self, number: usize, _: &[u8], cause: &'static str) {
        self.lines.push(format!("{number}: {cause}"));
    }
}

fn read_in_pieces(page: &[u8], size: usize) -> Vec<String> {
    let (mut parser, mut transcript) = (Parser::default(), Transcript::default());
    page.chunks(size).for_each(|piece| parser.feed(piece, &mut transcript));
    parser.finish(&mut transcript);
    transcript.lines
}

fn read(page: &str) -> Vec<String> {
    read_in_pieces(page.as_bytes(), usize::MAX)
}

#[test]
fn label_values_keep_their_braces_commas_and_escapes() {
    let page = r#"a{uri="/u/{id}",q="x=1,y=2 # z",path="C:\\d\"\n\f",} 1"#;
    assert_eq!(read(page), ["a [uri|/u/{id}] [q|x=1,y=2 # z] [path|C:\\d\"\n\\f] 1"]);
}

#[test]
fn the_forms_that_real_pages_take_are_read() {
    let page = "\u{feff}a{} 1\r\n\n# TYPE a counter\n# TYPE a gauge\n  ab { x = \"1\" , y=\"\" }\t-2.5E3 1700000000000\nc +Inf\nd NaN";
    assert_eq!(read(page), ["a 1", "ab [x|1] [y|] -2500 @1700000000000", "c inf", "d NaN"]);
}

#[test]
fn openmetrics_exemplars_are_passed_over() {
    let page = "a_bucket{le=\"1.0\"} 3 # {id=\"x # y\"} 0.5 12\na_total 4 1.5 # {} 1\n# EOF\n";
    assert_eq!(read(page), ["a_bucket [le|1.0] 3", "a_total 4 @1.5"]);
}

#[test]
fn quoted_names_are_read_wherever_they_stand() {
    let page = "{\"a.b\",\"c.d\"=\"x\"} 1\n{e=\"y\", \"é f\"} 2\n{\"other.g\"} 3";
    assert_eq!(read(page), ["a.b [c.d|x] 1", "é f [e|y] 2"]);
}

#[test]
fn a_broken_line_is_reported_only_in_a_wanted_metric() {
    let page = "other 1,5\nother{a=b} 1\na 1,5\na{b=c} 1\na{b=\"c} 1\na\n{\"a\",b=c} 1\na 2";
    let expected = [
        "3: the value has a decimal comma",
        "4: a label's value is not in quotes",
        "5: a quote is not closed",
        "6: there is no value",
        "7: a label's value is not in quotes",
        "a 2",
    ];
    assert_eq!(read(page), expected);
}

#[test]
fn an_endless_line_takes_bounded_memory_and_spoils_no_other() {
    let page = format!("a{{b=\"{}\"}} 1\nc 2\n", "x".repeat(3 << 20));
    assert_eq!(
        read_in_pieces(page.as_bytes(), 4096),
        ["1: the line is longer than the limit of 1 MiB", "c 2"]
    );
}

#[test]
fn a_web_page_has_no_samples() {
    for page in ["<html>\n<p> 1\n</html>", "{\"status\": 1}", "404 1", "not found", ""] {
        let mut parser = Parser::default();
        parser.feed(page.as_bytes(), &mut Transcript::default());
        parser.finish(&mut Transcript::default());
        assert!(!parser.has_samples(), "{page}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_label_value_and_number_survive_a_round_trip(value in any::<String>(), number in any::<f64>()) {
        let escaped = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        prop_assert_eq!(read(&format!("a{{b=\"{escaped}\"}} {number:e}")), [format!("a [b|{value}] {number}")]);
    }

    #[test]
    fn the_result_does_not_depend_on_how_the_page_is_cut(page in "([ab{}\"=,\\\\ #1.\r\n]|a\\{b=\"c\"\\} 1){0,60}", size in 1_usize..9) {
        prop_assert_eq!(read_in_pieces(page.as_bytes(), size), read(&page));
    }
}
