//! A logarithm that vectorises and, unlike the system's, is the same everywhere.

/// The base-2 logarithm of a positive normal number, to about 3e-7 plus the rounding of the result.
#[inline(always)]
pub(super) fn log2(value: f32) -> f32 {
    const SQRT_HALF: i32 = 0x3f35_04f3;
    let exponent = (value.to_bits() as i32 - SQRT_HALF) >> 23;
    let mantissa = f32::from_bits((value.to_bits() as i32 - (exponent << 23)) as u32);
    // The logarithm of the mantissa is `2 atanh(ratio) / ln 2`. These are the first three terms of
    // its series, with the third made a little larger to stand in for the terms that are left out.
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    exponent as f32 + ratio * (2.885_39 + square * (0.961_62 + square * 0.594_7))
}

#[cfg(test)]
mod tests {
    #[test]
    fn is_close_to_the_true_logarithm() {
        for count in 1..5000 {
            let value = count as f32 / 2500.0;
            let error = f64::from(super::log2(value)) - f64::from(value).log2();
            assert!(error.abs() < 2e-6, "{value}: {error}");
        }
    }
}
