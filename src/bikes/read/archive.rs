//! Opens plain, gzipped and zipped files, and folders of them, as streams of text.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::bikes::Result;
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::{unmarked_utf16, unreadable};

/// Enough to hold a header.
const START: u64 = 1 << 16;
/// Of folders and archives within each other.
const DEEPEST: usize = 6;

/// Takes a file's name, its first bytes, and all of its bytes. UTF-16 has become UTF-8.
type Visitor<'v> = &'v mut dyn FnMut(&str, &[u8], &mut dyn Read) -> Result<()>;

struct Opener<'v> {
    encoding: Option<&'static Encoding>,
    visit: Visitor<'v>,
}

pub fn damaged(name: &str, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(Code::Unreadable, format!("cannot read `{name}`: {cause}"))
        .with_help("check that the file is whole, or download it again")
}

fn start_of(name: &str, bytes: &mut dyn Read) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    bytes.take(START).read_to_end(&mut start).map_err(|error| damaged(name, error)).map(|_| start)
}

/// Such as macOS leaves in archives.
fn is_hidden(name: &str) -> bool {
    name.split(['/', '\\'])
        .any(|part| part == "__MACOSX" || (part.starts_with('.') && part.len() > 2))
}

impl Opener<'_> {
    fn path(&mut self, path: &Path, depth: usize) -> Result<()> {
        let name = path.display().to_string();
        if path.is_dir() && depth < DEEPEST {
            let entries =
                path.read_dir().and_then(|entries| entries.collect::<io::Result<Vec<_>>>());
            let mut entries = entries.map_err(|error| unreadable(path, &error))?;
            entries.retain(|entry| !is_hidden(&entry.file_name().to_string_lossy()));
            entries.sort_by_key(|entry| entry.file_name());
            return entries.iter().try_for_each(|entry| self.path(&entry.path(), depth + 1));
        }
        let mut file = File::open(path).map_err(|error| unreadable(path, &error))?;
        let start = start_of(&name, &mut file)?;
        match start.starts_with(b"PK\x03\x04") && path.is_file() {
            true => self.zip(&name, file, depth),
            false => self.stream(&name, &mut Cursor::new(start).chain(file), depth),
        }
    }

    fn zip(&mut self, name: &str, file: File, depth: usize) -> Result<()> {
        let mut archive =
            ZipArchive::new(BufReader::new(file)).map_err(|error| damaged(name, error))?;
        if archive
            .index_for_name("[Content_Types].xml")
            .or(archive.index_for_name("content.xml"))
            .is_some()
        {
            return Err(Diagnostic::new(Code::Unreadable, format!("`{name}` is a spreadsheet"))
                .with_help("export it as CSV"));
        }
        for at in 0..archive.len() {
            let mut entry = archive.by_index(at).map_err(|error| damaged(name, error))?;
            let inner = String::from_utf8_lossy(entry.name_raw()).into_owned();
            if !entry.is_dir() && !is_hidden(&inner) {
                self.stream(&format!("{name}/{inner}"), &mut entry, depth + 1)?;
            }
        }
        Ok(())
    }

    fn stream(&mut self, name: &str, bytes: &mut dyn Read, depth: usize) -> Result<()> {
        let start = start_of(name, bytes)?;
        let mut whole = Cursor::new(&start).chain(bytes);
        match start[..] {
            _ if depth > DEEPEST => Err(damaged(name, "its archives are nested too deeply")),
            [0x1f, 0x8b, ..] => self.stream(name, &mut MultiGzDecoder::new(whole), depth + 1),
            [b'P', b'K', 3, 4, ..] => {
                // An archive is read from its end.
                let copy = tempfile::tempfile().and_then(|mut copy| {
                    io::copy(&mut whole, &mut copy).and(copy.rewind()).map(|()| copy)
                });
                self.zip(name, copy.map_err(|error| damaged(name, error))?, depth)
            }
            _ => {
                let mut decoder = DecodeReaderBytesBuilder::new();
                decoder
                    .encoding(self.encoding.or(unmarked_utf16(&start)))
                    .bom_override(true)
                    .utf8_passthru(true)
                    .strip_bom(true);
                let mut text = decoder.build(whole);
                let start = start_of(name, &mut text)?;
                (self.visit)(name, &start, &mut Cursor::new(&start).chain(text))
            }
        }
    }
}

pub fn each_file(path: &Path, encoding: Option<&'static Encoding>, visit: Visitor) -> Result<()> {
    Opener { encoding, visit }.path(path, 0)
}
