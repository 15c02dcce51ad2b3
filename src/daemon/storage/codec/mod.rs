//! Samples as CBOR, with each name and each set of bucket bounds written once a batch.
//!
//! Batches must stay readable by later versions. Rows have a fixed length, so a new field is a column of the batch,
//! with `#[serde(default)]`.

mod replicas;

use std::collections::HashMap;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::window::{ClassSample, Histogram, Name, ResourceSample, Sample, Scrape, Unserved};
use replicas::ReplicaColumn;

#[derive(Default, Serialize, Deserialize)]
struct Batch {
    names: Vec<Name>,
    bounds: Vec<Arc<[f64]>>,
    samples: Vec<SampleRow>,
    /// By sample.
    #[serde(default)]
    scrapes: Vec<Option<Scrape>>,
    /// By sample, for the classes that had any.
    #[serde(default)]
    unserved: Vec<Vec<UnservedRow>>,
    #[serde(default)]
    replicas: ReplicaColumn,
}

/// A class's place in its sample, then the rate and the latency of its failed and of its refused requests.
#[derive(Serialize, Deserialize)]
struct UnservedRow(usize, [(f64, Option<f64>); 2]);

/// Time, duration, classes and resources.
#[derive(Serialize, Deserialize)]
struct SampleRow(f64, f64, Option<Vec<ClassRow>>, Vec<ResourceSample>);

/// The index of the name, then throughput, arrivals, requests in flight, population, latency and histogram.
#[derive(Serialize, Deserialize)]
struct ClassRow(usize, Option<f64>, Option<f64>, Option<f64>, Option<f64>, Option<f64>, Option<HistogramRow>);

/// The index of the bounds, the number of empty buckets at the start, and the counts up to the last that is not 0.
#[derive(Serialize, Deserialize)]
struct HistogramRow(usize, usize, Vec<f64>);

/// Any stored value as bytes.
pub fn encode(value: &impl Serialize) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(4096);
    ciborium::into_writer(value, &mut bytes).ok().map(|()| bytes)
}

/// The value that [`encode`] wrote.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    ciborium::from_reader(bytes).ok()
}

/// A run of samples as bytes.
pub fn encode_samples(samples: Vec<Sample>) -> Option<Vec<u8>> {
    let mut batch = Batch::default();
    let mut indexes = HashMap::new();
    for mut sample in samples {
        batch.replicas.pack(&mut sample);
        let Sample { time, duration, classes, resources, scrape, replicas: _ } = sample;
        let unserved = classes.iter().flatten().map(|class| [class.failed, class.refused]).enumerate();
        let unserved = unserved.filter(|(_, parts)| *parts != [Unserved::default(); 2]);
        let row = |(place, parts): (_, [Unserved; 2])| {
            UnservedRow(place, parts.map(|part| (part.rate, part.latency)))
        };
        batch.unserved.push(unserved.map(row).collect());
        let classes =
            classes.map(|classes| classes.into_iter().map(|class| batch.pack(class, &mut indexes)).collect());
        batch.samples.push(SampleRow(time, duration, classes, resources));
        batch.scrapes.push(scrape);
    }
    encode(&batch)
}

/// The samples that [`encode_samples`] wrote.
pub fn decode_samples(bytes: &[u8]) -> Option<Vec<Sample>> {
    let mut batch: Batch = decode(bytes)?;
    let rows = std::mem::take(&mut batch.samples);
    let sample = |(index, SampleRow(time, duration, rows, resources))| {
        let classes = match rows {
            Some(rows) => Some(rows.into_iter().map(|row| batch.unpack(row)).collect::<Option<_>>()?),
            None => None,
        };
        let scrape = batch.scrapes.get::<usize>(index).copied().flatten();
        let mut sample = Sample { time, duration, classes, resources, scrape, replicas: None };
        for UnservedRow(place, parts) in batch.unserved.get(index).into_iter().flatten() {
            let class = sample.classes.as_mut()?.get_mut(*place)?;
            [class.failed, class.refused] = parts.map(|(rate, latency)| Unserved { rate, latency });
        }
        batch.replicas.unpack(index, &mut sample)?;
        Some(sample)
    };
    rows.into_iter().enumerate().map(sample).collect()
}

impl Batch {
    fn pack(&mut self, class: ClassSample, indexes: &mut HashMap<Name, usize>) -> ClassRow {
        let ClassSample { name, throughput, arrivals, in_flight, population, latency, histogram, .. } = class;
        let name = *indexes.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        });
        let histogram = histogram.map(|Histogram { bounds, mut counts }| {
            let layout = self.bounds.iter().rposition(|known| *known == bounds).unwrap_or_else(|| {
                self.bounds.push(bounds);
                self.bounds.len() - 1
            });
            counts.truncate(counts.iter().rposition(|&count| count != 0.0).map_or(0, |last| last + 1));
            let skipped = counts.iter().take_while(|&&count| count == 0.0).count();
            counts.drain(..skipped);
            HistogramRow(layout, skipped, counts)
        });
        ClassRow(name, throughput, arrivals, in_flight, population, latency, histogram)
    }

    fn unpack(&self, row: ClassRow) -> Option<ClassSample> {
        let ClassRow(name, throughput, arrivals, in_flight, population, latency, histogram) = row;
        let histogram = match histogram {
            Some(HistogramRow(layout, skipped, filled)) => {
                let bounds = self.bounds.get(layout)?.clone();
                let mut counts = vec![0.0; bounds.len() + 1];
                counts.get_mut(skipped..)?.get_mut(..filled.len())?.copy_from_slice(&filled);
                Some(Histogram { bounds, counts })
            }
            None => None,
        };
        let name = self.names.get(name)?.clone();
        Some(ClassSample {
            name,
            throughput,
            arrivals,
            in_flight,
            population,
            latency,
            histogram,
            ..ClassSample::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::option::of;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn class() -> impl Strategy<Value = ClassSample> {
        let histogram = vec(prop_oneof![Just(0.0), 0.0..1e4], 1..6).prop_map(|counts| Histogram {
            bounds: (1..counts.len()).map(|i| 0.01 * i as f64).collect(),
            counts,
        });
        ("[a-c\"商]{0,2}", vec(of(0.0..1e6), 9), of(histogram)).prop_map(|(name, values, histogram)| {
            ClassSample {
                name: name.into(),
                throughput: values[0],
                arrivals: values[1],
                in_flight: values[2],
                population: values[3],
                latency: values[4],
                histogram,
                failed: Unserved { rate: values[5].unwrap_or(0.0), latency: values[6] },
                refused: Unserved { rate: values[7].unwrap_or(0.0), latency: values[8] },
            }
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn samples_come_back_exactly(rows in vec((0.0..2e9, of(vec(class(), 0..4)), of(0.0..1.0)), 0..5)) {
            let sample = |(time, classes, utilization): (f64, Option<Vec<_>>, Option<f64>)| {
                let scrape = if classes.is_some() { utilization.map(Scrape::Answered) } else { Some(Scrape::TimedOut) };
                let resources = vec![ResourceSample { utilization, ..ResourceSample::default() }];
                Sample { time, duration: 15.0, classes, resources, scrape, replicas: None }
            };
            let samples: Vec<Sample> = rows.into_iter().map(sample).collect();
            prop_assert_eq!(decode_samples(&encode_samples(samples.clone()).unwrap()), Some(samples));
        }
    }
}
