//! Parsers for the values of flags.

/// A whole number, written as `1000000`, `1_000_000` or `1e6`.
pub fn whole(text: &str) -> Result<u64, String> {
    let digits = text.trim().replace('_', "");
    let exact = |value: &f64| value.fract() == 0.0 && (0.0..=2f64.powi(53)).contains(value);
    let value =
        digits.parse().ok().or_else(|| digits.parse().ok().filter(exact).map(|value| value as u64));
    value.ok_or_else(|| match digits.parse::<f64>() {
        Ok(large) if large > 2f64.powi(53) => "the number is too large".into(),
        _ => "expected a whole number that is not negative, such as 1000 or 1e6".into(),
    })
}

fn whole_from(least: u64, text: &str) -> Result<u64, String> {
    match whole(text)? {
        value if value < least => Err(format!("expected at least {least}")),
        value if value > 1 << 40 => Err("expected at most 2^40".into()),
        value => Ok(value),
    }
}

pub fn positive(text: &str) -> Result<u64, String> {
    whole_from(1, text)
}

pub fn points(text: &str) -> Result<u64, String> {
    whole_from(2, text).map_err(|problem| format!("{problem} (both ends are sampled)"))
}

pub fn number(text: &str) -> Result<f64, String> {
    let value = text.trim().replace('_', "").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("`{text}` is not a finite number, such as 2.5 or 1e-4"))
}

pub fn time(text: &str) -> Result<f64, String> {
    Some(number(text)?)
        .filter(|&time| (1e-300..=1e300).contains(&time))
        .ok_or_else(|| "expected a positive time, from 1e-300 to 1e300".into())
}

pub fn time_from_zero(text: &str) -> Result<f64, String> {
    if number(text)? == 0.0 { Ok(0.0) } else { time(text) }
}

/// A number, or a percentage such as `5%`.
pub fn fraction(text: &str) -> Result<f64, String> {
    match text.strip_suffix('%') {
        // Dividing by 100 would make 0.07% a little more than 0.0007.
        Some(percent) => number(&format!("{}e-2", number(percent)?)),
        None => number(text),
    }
}

pub fn quantile(text: &str) -> Result<f64, String> {
    let level = Some(fraction(text)? + 0.0).filter(|level| (0.0..=1.0).contains(level));
    level.ok_or_else(|| "expected a number from 0 to 1, such as 0.95".into())
}

pub fn epsilon(text: &str) -> Result<f64, String> {
    let share = Some(fraction(text)?).filter(|&share| share > 0.0 && share < 1.0);
    share.ok_or_else(|| "expected a number above 0 and below 1, such as 0.01".into())
}

pub fn share(text: &str) -> Result<f64, String> {
    Some(fraction(text)? + 0.0)
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or_else(|| "expected a share below 1, such as 0.05 or 5%".into())
}

pub fn precision(text: &str) -> Result<f64, String> {
    Some(number(text)?)
        .filter(|&width| width > 0.0)
        .ok_or_else(|| "expected a number above 0, such as 0.001".into())
}

/// `NAME=SD`, or an `SD` for all.
pub fn noise(text: &str) -> Result<(Option<String>, f64), String> {
    let (name, sd) =
        text.rsplit_once('=').map_or((None, text), |(name, sd)| (Some(name.trim().into()), sd));
    Ok((name, number(sd)?))
}

pub fn setting(text: &str) -> Result<(String, f64), String> {
    let parts = text.split_once('=').filter(|(name, _)| !name.trim().is_empty());
    let (name, value) = parts.ok_or("expected NAME=VALUE, such as beta=2e-4")?;
    Ok((name.trim().into(), number(value)?))
}

/// Names with commas between them. An action's indices are in square brackets.
pub fn actions(text: &str) -> Result<Vec<String>, String> {
    let mut inside = false;
    let names = text.split(|letter| {
        inside = letter == '[' || (inside && letter != ']');
        letter == ',' && !inside
    });
    let names: Vec<String> = names.map(|name| name.trim().into()).collect();
    if names.iter().any(String::is_empty) {
        Err("expected actions, with a comma between each two".into())
    } else {
        Ok(names)
    }
}

/// A size such as `512M`, `2GiB` or `100000`. Units are powers of 1,024.
pub fn bytes(text: &str) -> Result<u64, String> {
    let text = text.trim().to_uppercase();
    let text = text.trim_end_matches('B').trim_end_matches('I');
    let unit = |(letter, shift)| Some((text.strip_suffix(letter)?, shift));
    let (amount, shift) =
        [('K', 10), ('M', 20), ('G', 30)].into_iter().find_map(unit).unwrap_or((text, 0));
    let bytes = number(amount).ok().map(|amount| amount * f64::from(1 << shift));
    let bytes = bytes.filter(|bytes| (1.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or_else(|| "expected a size, such as 512M or 2G".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_spellings_of_a_million_are_alike() {
        for text in ["1e6", "1000000", "1_000_000", "0.1E7"] {
            assert_eq!(whole(text), Ok(1_000_000));
        }
        assert_eq!(whole("18446744073709551615"), Ok(u64::MAX));
        for text in ["1.5", "-1", "1e30", "nan", "inf", "", "many", "1,000"] {
            assert!(whole(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_percentage_is_its_decimal_to_the_bit() {
        assert_eq!(["0.07%", "97.5%", "0.3"].map(quantile), [0.0007, 0.975, 0.3].map(Ok));
        assert_eq!([epsilon("1%"), share("1%")], [Ok(0.01), Ok(0.01)]);
    }

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(
            ["300", "64k", "1.5MB", "2GiB"].map(bytes),
            [300, 65_536, 1_572_864, 1 << 31].map(Ok)
        );
        assert!(bytes("0").is_err() && bytes("lots").is_err());
    }
}
