//! Fits the `measured` disk to a trace, and tests the fit on held-out requests.

use super::measured::{COEFFICIENTS, DriveHistory, TERMS, predict};
use crate::base::{Result, format_err, require};
use forecache_formats::{BlockOp, Bytes, Catalog, DeviceId, Event, Flags, Kind, Nanos};
use rand::{Rng, SeedableRng};
use rustc_hash::FxHashMap;

const MAX_SAMPLES: usize = 200_000;
const MIN_SAMPLES: usize = 5;
/// With fewer reads or writes than this, six terms would overfit.
const ENOUGH_SAMPLES: usize = 50;
/// One request in this many is held out for the test.
const HELD_OUT: usize = 5;

struct LatencySample {
    device: DeviceId,
    write: bool,
    terms: [f64; TERMS],
    /// In nanoseconds.
    latency: f64,
}

#[derive(Default)]
struct ObservedDevice {
    name: String,
    history: DriveHistory,
    requests: u64,
    /// The most other requests that any request found in service.
    max_in_service: f64,
    largest: Bytes,
    /// How many flushes found the device idle, and their total latency.
    flushes: u64,
    flush_time: Nanos,
}

pub struct DiskFitter {
    devices: FxHashMap<DeviceId, ObservedDevice>,
    /// A uniform sample of all requests, by reservoir sampling.
    samples: Vec<LatencySample>,
    requests: usize,
    random: rand_pcg::Pcg64Mcg,
}

/// How well a fitted disk predicts the requests that were held out of the fit. The field names are
/// stable JSON fields.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct FitResult {
    pub device: String,
    pub fitted_requests: usize,
    pub held_out_requests: usize,
    /// The median relative error over the held-out requests, and the relative error of their total.
    pub median_error: f64,
    pub total_error: f64,
}

impl FitResult {
    pub fn sentence(&self) -> String {
        let Self { device, fitted_requests, held_out_requests, .. } = self;
        format!(
            "The disk model was fitted to {fitted_requests} requests of {device}. On {held_out_requests} held-out requests, its median error is {:.0}% and its error in total time is {:+.0}%.",
            self.median_error * 100.0,
            self.total_error * 100.0
        )
    }
}

#[derive(Clone, Debug)]
pub struct DiskFit {
    pub result: FitResult,
    /// Requests of other devices, which were left out.
    pub other_requests: u64,
    /// `read` or `write`, if the trace has too few of them, so that the other's coefficients are used.
    pub borrowed: Option<&'static str>,
    coefficients: [[f64; TERMS]; 2],
    channels: usize,
    largest: Bytes,
    flush: Nanos,
}

impl Default for DiskFitter {
    fn default() -> Self {
        let random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        Self { devices: FxHashMap::default(), samples: Vec::new(), requests: 0, random }
    }
}

impl DiskFitter {
    pub fn push(&mut self, events: &[Event], catalog: &Catalog) {
        for event in events {
            let (Kind::Block(request), Some(latency)) = (event.kind, event.latency) else {
                continue;
            };
            if let Some(observed) =
                self.devices.get_mut(&request.device).filter(|_| request.op == BlockOp::Flush)
            {
                if observed.history.terms(event.time, request.offset, request.size)[4] == 0.0 {
                    observed.flushes += 1;
                    observed.flush_time += latency;
                }
                continue;
            } else if !matches!(request.op, BlockOp::Read | BlockOp::Write)
                || request.flags.contains(Flags::FAILED)
            {
                continue;
            }
            let observed = self.devices.entry(request.device).or_insert_with(|| ObservedDevice {
                name: String::from_utf8_lossy(catalog.device(request.device)).into(),
                ..ObservedDevice::default()
            });
            let terms = observed.history.terms(event.time, request.offset, request.size);
            observed.history.serve(event.time + latency, request.offset, request.size);
            observed.requests += 1;
            observed.max_in_service = observed.max_in_service.max(terms[4]);
            observed.largest = observed.largest.max(request.size);

            let write = request.op == BlockOp::Write;
            let latency = latency.0.max(1) as f64;
            let sample = LatencySample { device: request.device, write, terms, latency };
            self.requests += 1;
            if self.samples.len() < MAX_SAMPLES {
                self.samples.push(sample);
            } else if let Some(slot) =
                self.samples.get_mut(self.random.random_range(0..self.requests))
            {
                *slot = sample;
            }
        }
    }

    /// Fits the device that has the most requests.
    pub fn finish(&self) -> Result<DiskFit> {
        let busiest = self.devices.iter().max_by_key(|(id, observed)| (observed.requests, **id));
        let (&device, observed) = busiest
            .ok_or_else(|| format_err!(Workload, "it has no block request with a latency"))?;
        let samples: Vec<&LatencySample> =
            self.samples.iter().filter(|sample| sample.device == device).collect();
        let count = samples.len();
        require!(
            count >= MIN_SAMPLES,
            Workload,
            "it has {count} block requests with a latency, and {MIN_SAMPLES} are needed"
        );
        let part = |held_out: bool| {
            let numbered = samples.iter().copied().zip(1..);
            numbered
                .filter(move |(_, number)| (number % HELD_OUT == 0) == held_out)
                .map(|(sample, _)| sample)
        };
        let [reads, writes] =
            [false, true].map(|write| part(false).filter(|s| s.write == write).collect::<Vec<_>>());
        let (coefficients, borrowed) = match (reads.len(), writes.len()) {
            (ENOUGH_SAMPLES.., 1..ENOUGH_SAMPLES) => {
                let terms = regress(&reads);
                ([terms, scaled(terms, &writes)], Some("write"))
            }
            (1..ENOUGH_SAMPLES, ENOUGH_SAMPLES..) => {
                let terms = regress(&writes);
                ([scaled(terms, &reads), terms], Some("read"))
            }
            (_, 0) => ([regress(&reads); 2], Some("write")),
            (0, _) => ([regress(&writes); 2], Some("read")),
            _ => ([regress(&reads), regress(&writes)], None),
        };
        let predicted = |sample: &LatencySample| {
            predict(&coefficients[usize::from(sample.write)], &sample.terms)
        };
        let mut errors: Vec<f64> =
            part(true).map(|sample| (predicted(sample) / sample.latency - 1.0).abs()).collect();
        errors.sort_by(f64::total_cmp);
        let observed_total: f64 = part(true).map(|sample| sample.latency).sum();
        let result = FitResult {
            device: observed.name.clone(),
            fitted_requests: reads.len() + writes.len(),
            held_out_requests: errors.len(),
            median_error: errors[errors.len() / 2],
            total_error: part(true).map(predicted).sum::<f64>() / observed_total - 1.0,
        };
        Ok(DiskFit {
            result,
            other_requests: self.requests as u64 - observed.requests,
            borrowed,
            coefficients,
            channels: observed.max_in_service as usize + 1,
            largest: observed.largest,
            flush: Nanos(observed.flush_time.0 / observed.flushes.max(1)),
        })
    }
}

impl DiskFit {
    pub(super) fn params(&self) -> impl Iterator<Item = (&'static str, String)> {
        let values = self
            .coefficients
            .as_flattened()
            .iter()
            .map(|nanos| format!("{}ns", nanos.round() as u64));
        let limits =
            [("channels", self.channels as u64), ("max-transfer", self.largest.max(Bytes::MIB).0)];
        let limits = limits.map(|(name, value)| (name, value.to_string()));
        COEFFICIENTS
            .into_iter()
            .map(|param| param.name)
            .zip(values)
            .chain(limits)
            .chain([("flush", format!("{}ns", self.flush.0))])
    }
}

/// Scales the coefficients so that they predict the total latency of these samples.
fn scaled(coefficients: [f64; TERMS], samples: &[&LatencySample]) -> [f64; TERMS] {
    let observed: f64 = samples.iter().map(|sample| sample.latency).sum();
    let predicted: f64 = samples.iter().map(|sample| predict(&coefficients, &sample.terms)).sum();
    coefficients.map(|coefficient| coefficient * observed / predicted.max(1.0))
}

/// Non-negative least squares by coordinate descent, with each request weighted by the inverse of its
/// predicted latency. When that iteration converges, the predicted latencies add up to the observed ones.
fn regress(samples: &[&LatencySample]) -> [f64; TERMS] {
    let mean = samples.iter().map(|sample| sample.latency).sum::<f64>() / samples.len() as f64;
    let mut coefficients = [0.0; TERMS];
    coefficients[0] = mean;
    for _ in 0..12 {
        let mut gram = [[0.0; TERMS]; TERMS];
        let mut moments = [0.0; TERMS];
        for LatencySample { terms, latency, .. } in samples {
            let weight = 1.0 / predict(&coefficients, terms).max(mean / 1000.0);
            for (row, (products, moment)) in gram.iter_mut().zip(&mut moments).enumerate() {
                *moment += weight * terms[row] * latency;
                products
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += weight * terms[row] * term);
            }
        }
        for term in (0..TERMS).cycle().take(2000 * TERMS).filter(|&term| gram[term][term] > 0.0) {
            let step = (moments[term] - predict(&coefficients, &gram[term])) / gram[term][term];
            coefficients[term] = (coefficients[term] + step).max(0.0);
        }
    }
    coefficients
}
