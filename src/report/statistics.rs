//! Means and their confidence intervals.

/// The 97.5% quantile of Student's t distribution, for 1 to 4 degrees of freedom. For more,
/// [`T_SERIES`] is within 0.1%.
const T_TABLE: [f64; 4] = [12.706, 4.303, 3.182, 2.776];

/// The Cornish-Fisher expansion of the same quantile around that of the normal distribution. These
/// are the coefficients of 1, 1/n, 1/n² and so on, for n degrees of freedom.
const T_SERIES: [f64; 5] = [1.959_964, 2.372_272, 2.822_499, 2.555_85, 1.589_53];

/// Returns the 97.5% quantile of Student's t distribution, which bounds a two-sided 95% interval.
/// There must be at least one degree of freedom.
fn t_quantile(degrees_of_freedom: usize) -> f64 {
    if let Some(&quantile) = T_TABLE.get(degrees_of_freedom - 1) {
        return quantile;
    }
    // Horner's rule sums the series from its last term.
    let mut sum = 0.0;
    for coefficient in T_SERIES.iter().rev() {
        sum = sum / degrees_of_freedom as f64 + coefficient;
    }
    sum
}

/// The mean of a figure over several runs, and how far it can be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval. A single value has none.
    pub margin: Option<f64>,
}

impl Estimate {
    /// Estimates the mean from independent `values`, if there are any.
    pub fn of(values: &[f64]) -> Option<Self> {
        if values.is_empty() {
            return None;
        }
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let degrees_of_freedom = values.len() - 1;
        if degrees_of_freedom == 0 {
            return Some(Self { mean, margin: None });
        }
        let sum_of_squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let variance = sum_of_squares / degrees_of_freedom as f64;
        let standard_error = (variance / count).sqrt();
        Some(Self {
            mean,
            margin: Some(t_quantile(degrees_of_freedom) * standard_error),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_matches_the_published_t_table() {
        for (degrees_of_freedom, published) in [(5, 2.571), (9, 2.262), (30, 2.042)] {
            let error = t_quantile(degrees_of_freedom) - published;
            assert!(error.abs() < 2e-3, "{degrees_of_freedom}");
        }
    }

    #[test]
    fn the_margin_is_t_times_the_standard_error() {
        // These two values have a standard error of 1.
        let estimate = Estimate::of(&[1.0, 3.0]).unwrap();
        assert_eq!(estimate.mean, 2.0);
        assert_eq!(estimate.margin, Some(12.706));
    }

    #[test]
    fn a_margin_needs_two_values_and_a_mean_needs_one() {
        assert_eq!(Estimate::of(&[5.0]).unwrap().margin, None);
        assert_eq!(Estimate::of(&[]), None);
    }
}
