//! Means and their confidence intervals.

/// Student's t at 97.5%, for 1 to 4 degrees of freedom. Beyond them the series in `t_quantile` is within 0.1%.
const FIRST_QUANTILES: [f64; 4] = [12.706, 4.303, 3.182, 2.776];

/// The Cornish-Fisher expansion around the normal quantile.
fn t_quantile(freedom: usize) -> f64 {
    let series = [1.959_964, 2.372_272, 2.822_499, 2.555_85, 1.589_53]
        .iter()
        .rev()
        .fold(0.0, |sum, term| sum / freedom as f64 + term);
    FIRST_QUANTILES.get(freedom - 1).copied().unwrap_or(series)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% interval. One value has none.
    pub margin: Option<f64>,
}

impl Estimate {
    pub fn of(values: &[f64]) -> Option<Self> {
        let (freedom, count) = (values.len().checked_sub(1)?, values.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        let variance = || {
            values
                .iter()
                .map(|value| (value - mean).powi(2))
                .sum::<f64>()
                / freedom as f64
        };
        Some(Self {
            mean,
            margin: (freedom > 0).then(|| t_quantile(freedom) * (variance() / count).sqrt()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_t_table() {
        for (freedom, quantile) in [(5, 2.571), (9, 2.262), (30, 2.042)] {
            assert!((t_quantile(freedom) - quantile).abs() < 2e-3, "{freedom}");
        }
        assert_eq!(
            Estimate::of(&[1.0, 3.0]),
            Some(Estimate {
                mean: 2.0,
                margin: Some(12.706)
            })
        );
        assert_eq!(
            (Estimate::of(&[5.0]).unwrap().margin, Estimate::of(&[])),
            (None, None)
        );
    }
}
