//! The manual's page of errors, which also feeds `explain`.

const PAGE: &str = include_str!("../../docs/errors.md");

/// The manual's entry for an error or warning code such as `E201`, as Markdown.
///
/// ```
/// assert!(paloma_gpu::explain("E501").unwrap().contains("rate"));
/// ```
pub fn explain(code: &str) -> Option<&'static str> {
    let code = code.trim().to_uppercase();
    let start = PAGE.find(&format!("\n### {code}:"))? + "\n### ".len();
    let entry = &PAGE[start..];
    Some(entry[..entry.find("\n##").unwrap_or(entry.len())].trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostics::Code;

    #[test]
    fn the_page_explains_every_code_and_no_other() {
        let mut codes: Vec<_> = Code::ALL.iter().map(|code| code.text()).collect();
        let mut headings: Vec<_> =
            PAGE.lines().filter_map(|line| line.strip_prefix("### ")?.split(':').next()).collect();
        codes.sort_unstable();
        headings.sort_unstable();
        assert_eq!(codes, headings);
        for code in codes {
            assert!(explain(code).unwrap().lines().count() > 2, "{code} has no text");
        }
    }
}
