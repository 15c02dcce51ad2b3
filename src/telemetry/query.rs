//! PromQL selectors, which both sources evaluate, and expressions, which only a Prometheus can.

use std::convert::Infallible;
use std::fmt;

use promql_parser::label::{MatchOp, Matcher};
use promql_parser::parser::{self, Expr, VectorSelector, token, value::ValueType};
use promql_parser::util::{ExprVisitor, walk_expr};

use super::relabel::Rewrite;
use crate::software::labels::{Labels, NAME_LABEL, is_plain_name};

/// Bounds the parser's recursion.
const MAX_CHARACTERS: usize = 16_384;
const MAX_OPERATORS: usize = 400;

/// A way to choose series.
#[derive(Debug, Clone, PartialEq)]
pub enum Query {
    Selector(Selector),
    Expression(Expression),
}

/// A metric name and conditions on labels.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Selector {
    /// `None` when the name is matched by a pattern.
    name: Option<String>,
    matchers: Vec<Matcher>,
}

/// Any other PromQL that gives an instant vector.
#[derive(Debug, Clone, PartialEq)]
pub struct Expression {
    pub text: String,
    /// The first selector in it, if that reads the present. Its timestamps tell when the value is new.
    pub basis: Option<Selector>,
    /// A function in it that turns a counter into something that is not one, such as `rate`.
    pub differencing: Option<String>,
    /// The selector, if the whole expression is `count(SELECTOR)`.
    pub counted: Option<Selector>,
    /// The selector and the calls, if the whole expression is `label_replace` around a selector.
    pub relabelled: Option<(Selector, Vec<Rewrite>)>,
}

impl Query {
    /// Parses PromQL. The error has the cause, and a suggestion on a second line.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let operators = text.matches(['(', '+', '-', '*', '/', '^', '%', '<', '>']).count();
        if text.len() > MAX_CHARACTERS || operators > MAX_OPERATORS {
            return Err("the query is too long\nPut it in a recording rule, and select that.".into());
        }
        let expression = parser::parse(text).map_err(|cause| {
            let advice = if text.contains(['“', '”', '‘', '’']) {
                "Replace its typographic quotes with straight ones."
            } else if text.contains('.') && !text.contains(['{', '(']) {
                "A name with dots is quoted: '{\"http.server.duration\"}'."
            } else {
                "A selector looks like http_requests_total{code!=\"404\"}."
            };
            format!("`{text}` is not valid PromQL: {}\n{advice}", cause.replace('\n', " "))
        })?;
        if expression.value_type() != ValueType::Vector {
            return Err(format!(
                "`{text}` does not select series\nGive a metric's name, with no range such as [5m]."
            ));
        }
        if let Expr::VectorSelector(vector) = &expression
            && let Some(selector) = Selector::of(vector)
        {
            if selector.name.is_none() && selector.matchers.iter().all(|matcher| matcher.name != NAME_LABEL) {
                return Err(format!("`{text}` names no metric\nPut the metric's name before the braces."));
            }
            return Ok(Self::Selector(selector));
        }
        let mut found = Expression {
            text: text.into(),
            basis: None,
            differencing: None,
            counted: None,
            relabelled: None,
        };
        let Ok(_) = walk_expr(&mut found, &expression);
        if let Expr::Aggregate(aggregate) = &expression
            && aggregate.op.id() == token::T_COUNT
            && aggregate.modifier.is_none()
            && let Expr::VectorSelector(vector) = aggregate.expr.as_ref()
        {
            found.counted = Selector::of(vector);
        }
        if let (Expr::VectorSelector(vector), rewrites) = Rewrite::peel(&expression) {
            found.relabelled = Selector::of(vector).map(|selector| (selector, rewrites));
        }
        Ok(Self::Expression(found))
    }

    /// The name of the metric that it selects, or of the first one in an expression.
    pub fn metric(&self) -> Option<&str> {
        match self {
            Self::Selector(selector) => selector.name(),
            Self::Expression(expression) => expression.basis.as_ref()?.name(),
        }
    }

    /// The selector, unless this is an expression.
    pub fn selector(&self) -> Option<&Selector> {
        match self {
            Self::Selector(selector) => Some(selector),
            Self::Expression(_) => None,
        }
    }
}

impl ExprVisitor for Expression {
    type Error = Infallible;

    fn pre_visit(&mut self, expression: &Expr) -> Result<bool, Infallible> {
        match expression {
            Expr::VectorSelector(vector) if self.basis.is_none() => self.basis = Selector::of(vector),
            Expr::MatrixSelector(matrix) if self.basis.is_none() => self.basis = Selector::of(&matrix.vs),
            Expr::Call(call)
                if ["rate", "irate", "increase", "delta", "idelta", "deriv"].contains(&call.func.name) =>
            {
                self.differencing = Some(call.func.name.into());
            }
            _ => {}
        }
        Ok(true)
    }
}

impl Selector {
    fn of(vector: &VectorSelector) -> Option<Self> {
        if vector.offset.is_some() || vector.at.is_some() || !vector.matchers.or_matchers.is_empty() {
            return None;
        }
        let mut selector = Self { name: vector.name.clone(), matchers: Vec::new() };
        for matcher in &vector.matchers.matchers {
            if matcher.name == NAME_LABEL && matcher.op == MatchOp::Equal && selector.name.is_none() {
                selector.name = Some(matcher.value.clone());
            } else {
                selector.matchers.push(matcher.clone());
            }
        }
        Some(selector)
    }

    /// All series of one metric.
    pub fn named(name: &str) -> Self {
        Self { name: Some(name.into()), matchers: Vec::new() }
    }

    /// The same conditions on another metric.
    pub fn renamed(&self, name: &str) -> Self {
        Self { name: Some(name.into()), matchers: self.matchers.clone() }
    }

    /// This selector, narrowed to series whose `label` is `value`.
    pub fn with(mut self, label: &str, value: &str) -> Self {
        self.matchers.push(Matcher::new(MatchOp::Equal, label, value));
        self
    }

    /// This selector without its conditions on `label`.
    pub fn without(mut self, label: &str) -> Self {
        self.matchers.retain(|matcher| matcher.name != label);
        self
    }

    /// This selector with each condition's label renamed. A condition whose label gets no name is dropped.
    pub fn with_labels(mut self, rename: impl Fn(&str) -> Option<String>) -> Self {
        self.matchers.retain_mut(|matcher| rename(&matcher.name).map(|name| matcher.name = name).is_some());
        self
    }

    /// Whether the conditions on `label` let `value` through.
    pub fn admits(&self, label: &str, value: &str) -> bool {
        self.conditions().all(|matcher| matcher.name != label || matcher.is_match(value))
    }

    /// Whether a condition asks for certain values of `label`, as opposed to leaving some out.
    pub fn asks_for(&self, label: &str) -> bool {
        self.conditions().any(|one| one.name == label && matches!(one.op, MatchOp::Equal | MatchOp::Re(_)))
    }

    /// This selector, narrowed to series whose `label` fits a regular expression, if it is one.
    pub fn matching(mut self, label: &str, pattern: &str) -> Option<Self> {
        self.matchers.push(Matcher::new_matcher(token::T_EQL_REGEX, label.into(), pattern.into()).ok()?);
        Some(self)
    }

    /// This selector, narrowed by those of another's conditions that it lacks.
    pub fn and(mut self, other: &Self) -> Self {
        let more: Vec<Matcher> =
            other.conditions().filter(|one| !self.matchers.contains(one)).cloned().collect();
        self.matchers.extend(more);
        self
    }

    /// Conditions without a name, such as `job="shop"`, with or without braces.
    pub fn conditions_in(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let inside = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
        match Query::parse(&format!("any{{{inside}}}")) {
            Ok(Query::Selector(selector)) => Ok(Self { name: None, ..selector }),
            _ => Err(format!(
                "`{text}` is not a list of PromQL conditions\nWrite it as 'job=\"shop\",env!=\"test\"'."
            )),
        }
    }

    /// The metric's name, unless a pattern stands for it.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The conditions on labels other than the name.
    pub fn conditions(&self) -> impl Iterator<Item = &Matcher> {
        self.matchers.iter().filter(|matcher| matcher.name != NAME_LABEL)
    }

    /// Whether a metric of this name can match.
    pub fn matches_name(&self, name: &[u8]) -> bool {
        match &self.name {
            Some(own) => own.as_bytes() == name,
            None => {
                let name = String::from_utf8_lossy(name);
                self.matchers.iter().all(|matcher| matcher.name != NAME_LABEL || matcher.is_match(&name))
            }
        }
    }

    /// Whether a series with these labels meets the conditions.
    pub fn matches_labels(&self, labels: &impl Labels) -> bool {
        self.conditions().all(|matcher| matcher.is_match(&labels.value(&matcher.name)))
    }

    /// PromQL for the metrics whose names are this one's followed by one of `suffixes`.
    pub fn family(&self, suffixes: &[&str]) -> String {
        let base = regex::escape(self.name().unwrap_or_default());
        let names: Vec<String> = suffixes.iter().map(|suffix| format!("{base}{suffix}")).collect();
        let name = format!("{NAME_LABEL}=~{}", quoted(&names.join("|")));
        format!(
            "{{{}}}",
            [name].into_iter().chain(self.conditions().map(condition)).collect::<Vec<_>>().join(",")
        )
    }
}

/// One condition as PromQL.
pub fn condition(matcher: &Matcher) -> String {
    let name = if is_plain_name(&matcher.name) { matcher.name.clone() } else { quoted(&matcher.name) };
    format!("{name}{}{}", matcher.op, quoted(&matcher.value))
}

/// JSON's string escapes are a subset of PromQL's.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

impl fmt::Display for Selector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut conditions: Vec<String> = self.matchers.iter().map(condition).collect();
        match self.name() {
            Some(name) if is_plain_name(&name.replace(':', "_")) => out.write_str(name)?,
            Some(name) => conditions.insert(0, format!("{NAME_LABEL}={}", quoted(name))),
            None => {}
        }
        if conditions.is_empty() { Ok(()) } else { write!(out, "{{{}}}", conditions.join(",")) }
    }
}

impl fmt::Display for Query {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Selector(selector) => selector.fmt(out),
            Self::Expression(expression) => out.write_str(&expression.text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::software::labels::labels;

    fn selector(text: &str) -> Selector {
        Query::parse(text).unwrap().selector().unwrap().clone()
    }

    #[test]
    fn patterns_are_anchored_and_an_absent_label_is_empty() {
        let chosen = selector(r#"a{code!~"4..",uri=~"/u/{id}|/v\\.1",zone=""}"#);
        assert!(chosen.matches_labels(&labels("uri=/u/{id}")));
        assert!(chosen.matches_labels(&labels("uri=/v.1 code=1404")));
        assert!(!chosen.matches_labels(&labels("uri=/vx1")));
        assert!(!chosen.matches_labels(&labels("uri=/v.1 code=404")));
        assert!(!chosen.matches_labels(&labels("uri=/v.1 zone=a")));
    }

    #[test]
    fn a_selector_survives_being_printed() {
        for text in [r#"a{b="q\"\\\n",c!='é'}"#, r#"{"a.b","c.d"="x"}"#, r#"{__name__=~"a|b"}"#, "a:b"] {
            assert_eq!(selector(&selector(text).to_string()), selector(text), "{text}");
        }
        assert_eq!(selector(r#"{"a.b","c.d"="x"}"#).name(), Some("a.b"));
        assert!(selector(r#"a{b="q\"\\"}"#).matches_labels(&labels(r#"b=q"\"#)));
    }

    #[test]
    fn an_expression_tells_what_it_rests_on() {
        let Ok(Query::Expression(found)) = Query::parse("sum by (x) (rate(a{b='c'}[1m])) / 2") else {
            panic!()
        };
        assert_eq!((found.basis, found.differencing), (Some(selector("a{b='c'}")), Some("rate".into())));
    }

    #[test]
    fn what_selects_no_series_is_refused() {
        for text in ["", "a[5m]", "3", "a{b=c}", "{job='x'}", "a{b=~'('}", &"(".repeat(5000)] {
            assert!(Query::parse(text).is_err(), "{text}");
        }
    }
}
