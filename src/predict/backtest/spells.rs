//! Stretches of time in which a condition held.

/// A start and an end, in Unix seconds.
pub type Spell = (f64, f64);

#[derive(Debug, Clone, Default)]
pub struct Spells {
    /// Each with the number of times that it was noted.
    spells: Vec<(Spell, usize)>,
    holds: bool,
}

impl Spells {
    pub fn note(&mut self, time: f64, holds: bool) {
        match self.spells.last_mut() {
            Some(((_, end), count)) if holds && self.holds => (*end, *count) = (time, *count + 1),
            _ if holds => self.spells.push(((time, time), 1)),
            _ => {}
        }
        self.holds = holds;
    }

    /// Those noted at least `times` in a row.
    pub fn lasting(&self, times: usize) -> Vec<Spell> {
        self.spells.iter().filter(|&&(_, count)| count >= times).map(|&(spell, _)| spell).collect()
    }
}

/// In order, with those at most `gap` apart joined.
pub fn merged(mut spells: Vec<Spell>, gap: f64) -> Vec<Spell> {
    spells.sort_by(|a, b| a.0.total_cmp(&b.0));
    spells.dedup_by(|next, last| {
        let joins = next.0 - last.1 <= gap;
        if joins {
            last.1 = last.1.max(next.1);
        }
        joins
    });
    spells
}
