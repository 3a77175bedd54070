//! How evenly flows share a link.

/// Jain's fairness index of n rates x: (Σx)² / (n · Σx²). It is 1 if all are equal, and 1/n if one
/// flow has everything. It is `None` if there is nothing to share.
///
/// The index is from Jain, Chiu and Hawe, "A Quantitative Measure of Fairness and Discrimination
/// for Resource Allocation in Shared Computer Systems", 1984.
pub fn jain_index(rates: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut count: f64 = 0.0;
    let mut sum = 0.0;
    let mut sum_of_squares = 0.0;
    for rate in rates {
        count += 1.0;
        sum += rate;
        sum_of_squares += rate * rate;
    }
    // Rounding can put the index of equal rates a hair above 1.
    (sum_of_squares > 0.0).then(|| (sum * sum / (count * sum_of_squares)).min(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jains_index_follows_its_formula() {
        assert_eq!(jain_index([3.0, 3.0]), Some(1.0));
        assert_eq!(jain_index([1.0, 3.0]), Some(0.8));
        assert_eq!(jain_index([0.0, 5.0]), Some(0.5));
    }

    #[test]
    fn rounding_never_takes_the_index_above_one() {
        for flows in 1..200 {
            assert!(jain_index(vec![123_456_789.0; flows]) <= Some(1.0));
        }
    }

    #[test]
    fn there_is_no_index_without_traffic() {
        assert_eq!(jain_index([]), None);
        assert_eq!(jain_index([0.0, 0.0]), None);
    }
}
