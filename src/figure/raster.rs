//! SVG to PNG, with the font that is built in, so that every machine gives the same pixels.

use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Font, FontData, FontKey, FontResolver, Options, Resolvers, Tree};

const MOST_PIXELS: f64 = 3e7;

struct BuiltIn;

impl FontResolver for BuiltIn {
    fn select_font(&self, font: &Font) -> Option<FontKey> {
        Some(FontKey((font.weight() > 500).into()))
    }

    fn select_fallback(&self, _: char, _: &Font, _: &[FontKey]) -> Option<FontKey> {
        None
    }

    fn load(&self, key: FontKey) -> Option<FontData> {
        Some(FontData::new(
            if key.0 == 0 { dejavu::sans::regular() } else { dejavu::sans::bold() },
            0,
        ))
    }
}

pub(super) fn png(svg: &str, [width, height]: [f64; 2]) -> Vec<u8> {
    let resolvers = Resolvers { font: &BuiltIn, ..Resolvers::default() };
    let tree = Tree::from_str(svg, &Options::default(), &resolvers).expect("all text is escaped");
    let zoom = (MOST_PIXELS / (width * height)).sqrt().min(2.0);
    let [wide, high] = [width, height].map(|side| (side * zoom).floor() as u32);
    let mut pixels = Pixmap::new(wide, high).expect("a sheet has a title, and its size is bounded");
    resvg::render(&tree, Transform::from_scale(zoom as f32, zoom as f32), &mut pixels.as_mut());
    pixels.encode_png().expect("memory takes any bytes")
}
