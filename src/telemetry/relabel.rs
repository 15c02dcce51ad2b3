//! `label_replace`, applied here and not by a server, so that its series can still be read as raw samples.

use promql_parser::parser::Expr;
use regex::Regex;

use crate::software::labels::{LabelMap, Labels, NAME_LABEL};

/// One call of `label_replace`.
#[derive(Debug, Clone)]
pub struct Rewrite {
    target: String,
    replacement: String,
    source: String,
    pattern: Regex,
}

impl PartialEq for Rewrite {
    fn eq(&self, other: &Self) -> bool {
        self.texts() == other.texts()
    }
}

impl Rewrite {
    /// What is inside any calls of `label_replace` around an expression, and the calls from the inside out.
    pub fn peel(mut expression: &Expr) -> (&Expr, Vec<Self>) {
        let mut rewrites = Vec::new();
        while let Some((inner, rewrite)) = Self::of_call(expression) {
            rewrites.insert(0, rewrite);
            expression = inner;
        }
        (expression, rewrites)
    }

    fn of_call(expression: &Expr) -> Option<(&Expr, Self)> {
        let Expr::Call(call) = expression else { return None };
        let text = |index: usize| match call.args.args.get(index)?.as_ref() {
            Expr::StringLiteral(literal) => Some(literal.val.clone()).filter(|text| text != NAME_LABEL),
            _ => None,
        };
        let inner = call.args.args.first().filter(|_| call.func.name == "label_replace")?;
        let pattern = Regex::new(&format!("^(?s:{})$", text(4)?)).ok()?;
        Some((inner, Self { target: text(1)?, replacement: text(2)?, source: text(3)?, pattern }))
    }

    /// The call's arguments.
    pub fn texts(&self) -> [&str; 4] {
        [&self.target, &self.replacement, &self.source, self.pattern.as_str()]
    }
}

/// The labels after each rewrite in turn.
pub fn rewritten(labels: &impl Labels, rewrites: &[Rewrite]) -> LabelMap {
    let mut all = LabelMap::new();
    labels.each(&mut |name, value| drop(all.insert(name.into(), value.into())));
    for rewrite in rewrites {
        let source = all.value(&rewrite.source).into_owned();
        if let Some(groups) = rewrite.pattern.captures(&source) {
            let mut value = String::new();
            groups.expand(&rewrite.replacement, &mut value);
            all.insert(rewrite.target.clone(), value);
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::software::labels::labels;

    #[test]
    fn nested_calls_apply_from_the_inside_and_only_where_they_match() {
        let text = r#"label_replace(label_replace(a, "app", "$1", "pod", "(.*)-\\d+"), "team", "${1}s", "app", "(c.*)")"#;
        let (_, rewrites) = Rewrite::peel(&promql_parser::parser::parse(text).unwrap());
        assert_eq!(rewritten(&labels("pod=cart-12"), &rewrites), labels("pod=cart-12 app=cart team=carts"));
        assert_eq!(rewritten(&labels("pod=cart-12x"), &rewrites), labels("pod=cart-12x"));
    }
}
