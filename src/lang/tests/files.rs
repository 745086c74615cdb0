//! Files as editors and spreadsheets save them.

use std::fs;

use super::*;

fn read_bytes(bytes: &[u8]) -> Result<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read(file.path()).map(|source| source.text.clone())
}

/// The initial counts of a model with `f.csv` beside it, or its errors.
fn with_file(model: &str, csv: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("f.csv"), csv.replace("\\t", "\t")).unwrap();
    match load(
        &source("test", model).unwrap(),
        Syntax::Plm,
        crate::lang::Folder { path: folder.path(), given: &[] },
        &[],
    ) {
        Ok(loaded) => {
            assert_eq!(loaded.sources.len(), 2);
            let warnings = loaded.warnings.iter().map(|warning| format!(" {}", brief(warning)));
            initial(&loaded.model) + &warnings.collect::<String>()
        }
        error => report(error),
    }
}

#[test]
fn every_common_encoding_and_line_end_gives_the_same_text() {
    let text = "species Café = 1;\n// µ\n";
    let utf16 = |text: &str, to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(to_bytes).collect()
    };
    let marked = format!("\u{feff}{text}");
    let variants = [
        marked.clone().into_bytes(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        b"species Caf\xe9\xa0= 1;\n// \xb5\n".to_vec(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace(' ', "\u{a0}").into_bytes(),
    ];
    for bytes in variants {
        assert_eq!(read_bytes(&bytes).unwrap(), text, "{bytes:?}");
    }
}

#[test]
fn what_is_not_a_model_file_is_refused() {
    for bytes in [&b"PK\x03\x04\x14\0"[..], &[0; 64], b"\xef\xbb\xbfcaf\xe9", b"\xff\xfea"] {
        assert!(read_bytes(bytes).unwrap_err().message().ends_with("is not a text file"));
    }
    assert_eq!(read_bytes(&vec![b' '; limits::MODEL_BYTES + 1]).unwrap_err().code(), "E305");
    assert!(read(&std::env::temp_dir()).unwrap_err().message().ends_with("it is a folder"));
    assert_eq!(Syntax::of_path(Path::new("a.PaLoMa")).unwrap(), Syntax::Paloma);
    let refusal = |name| Syntax::of_path(Path::new(name)).unwrap_err();
    assert_eq!(Syntax::of_path(Path::new("a.SBML")).unwrap(), Syntax::Sbml);
    assert_eq!(Syntax::of_path(Path::new("a.PEPA")).unwrap(), Syntax::Pepa);
    assert_eq!(refusal("a.plm.txt").code(), "E003");
    assert!(
        report(try_load("data d = csv(\"d.csv\");", Syntax::Plm, &[])).starts_with("E001 1:14")
    );
}

const TABLE: &str = "data d = csv(\"f.csv\"); species X(k in 1..2) = 1000 * d(k);";

#[test]
fn a_table_reads_the_same_in_every_layout() {
    let layouts = [
        "1,0.5\n2,1.25",
        "key,value\n1,0.5\n\n,\n2,1.25\n\n",
        "key;value\r\n1;0,5\r\n2;1,250\r\n",
        "1;0.5\n2;1.250",
        "key\tvalue\n1\t0,5\n2\t1,25",
        "sep=|\n1|0.5\n2|1.25",
        "\"the \"\"key\"\"\",\"rate; per\nhour\"\n\"1\",\"0,5\"\n 2 , \"1,25\" ",
        "Demand\nMarch\n\nkey,value\n1.0,5e-1\n02,1.25",
        "Demand, by zone;;\n;;\nkey;value;\n1;0,5;\n2;1,25;",
        "Demand, by zone, 2024\nkey,value\n1,0.5\n2,1.25",
        "Demand,,\n,key,value\n,1,0.5\n,2,1.25",
        "# exported\n1,0.5\n2,1.25",
        ",key,value\n,1,0.5\n,2,1.25",
    ];
    for csv in layouts {
        assert_eq!(with_file(TABLE, csv), "X(1)=500 X(2)=1250", "{csv}");
    }
}

#[test]
fn a_damaged_or_ambiguous_table_is_refused_at_the_cell() {
    let table = r#"
        ==> E004 1:1 this file has no rows of data
        key,value ==> E004 1:1 this file has no rows of data
        1\n2 ==> E004 1:1 this table has only one column
        1,5\n2,6\n3 ==> E004 3:1 this row has 1 cell, where others have 2
        1,5\n2, ==> E004 2:3 this cell is empty, where a number is needed
        1,five\n2,6 ==> E004 1:3 `five` is not a number
        a,n/a\nb,6 ==> E004 1:3 `n/a` is not a number
        a,\nb,6 ==> E004 1:1 this line does not fit the 2 columns below it
        1,inf\n2,6 ==> E004 1:3 `inf` is not a number
        1,5\n,6 ==> E004 2:1 this cell is empty
        1,5\n2,6\n1,7 ==> E004 3:1 this row repeats the key of an earlier one
        1,"5\n2,6 ==> E004 1:3 this quote is not closed at the end of its cell
        key,value\n1,0,5\n2,1,5 ==> E004 1:1 this line does not fit the 3 columns below it
        1,"1,234"\n2,6 ==> E004 1:3 `1,234` could mean 1.234 or 1234
        1;1.234\n2;6 ==> E004 1:3 `1.234` could mean 1.234 or 1234
        1\t1.234\n2\t0,5 ==> E004 1:3 `1.234` could mean 1.234 or 1234
        Version;1.5;draft\nkey;value\n1;1.234\n2;6 ==> E004 3:3 `1.234` could mean 1.234 or 1234
        1;1.234,5\n2;6 ==> E004 1:3 `1.234,5` is not a number
        1,1,5\n2,1,6 ==> E204 1:54 `d` takes 2 indices, not 1
        1,5 ==> E306 1:54 no row gives `d(2)`"#;
    check_reports(table, |csv| with_file(TABLE, csv));
}

#[test]
fn a_table_s_columns_are_found_by_their_headers() {
    let model = "data people = csv(\"f.csv\"); species X(k in 1..2) = people(k);";
    let table = r"
        People,ID\n5,1\n6,2 ==> X(1)=5 X(2)=6 W134 1:1 `people` is read from the column `People`, by `ID`
        ,zone,people\n0,1,5\n1,2,6 ==> X(1)=5 X(2)=6
        name,id,area,people,note\nA,1,9,5,\nB,2,9,6,big ==> X(1)=5 X(2)=6
        id,note,value\n1,,5\n2,big,6 ==> X(1)=5 X(2)=6
        zone,size,note\n1,5,\n2,6,big ==> X(1)=5 X(2)=6 W134 1:1 `people` is read from the column `size`, by `zone`
        people,zone\n1,5\n2,6 ==> X(1)=5 X(2)=6 W134 1:1 `people` is read from the column `zone`, by `people`
        id,men,women\n1,5,7\n2,6,8 ==> E204 1:52 `people` takes 2 indices, not 1
        zone,size\n1,5 km\n2,6 km ==> E004 2:3 `5 km` is not a number";
    check_reports(table, |csv| with_file(model, csv));

    let model = r#"data d = csv("f.csv", "from", "to", "2024") else 0; species X = d(1, 2);"#;
    let table = r"
        TO,2023,2024,From\n2,5,6,1\n1,7,8,2 ==> X=6
        from,to,2023\n1,2,5 ==> E004 1:37 no column is called `2024`";
    check_reports(table, |csv| with_file(model, csv));

    let model = r#"data d = csv("f.csv"); species X = d(1, 2);"#;
    let table = r"
        to,from,value\n1,2,10\n2,1,20 ==> X=10 W134 1:1 `d` is read from the column `value`, by `to`, `from`
        to,from,value,note\n1,2,10,a\n2,1,20,b ==> X=20 W134 1:1 `d` is read from the column `value`, by `from`, `to`";
    check_reports(table, |csv| with_file(model, csv));

    // One argument may be two indices, so no column can be spare.
    let model = "space grid(1, 2); data value = csv(\"f.csv\"); species X(l) = value(l);";
    assert_eq!(with_file(model, "x,y,value\n0,0,5\n0,1,6"), "X(0,0)=5 X(0,1)=6");
}

#[test]
fn a_default_fills_gaps_but_does_not_hide_a_stray_key() {
    let model = "data d = csv(\"f.csv\") else 7; species X(k in 1..2) = d(k);";
    assert_eq!(with_file(model, "1,5"), "X(1)=5 X(2)=7");
    assert_eq!(with_file(model, "1,5\n2,6\n3,9"), "X(1)=5 X(2)=6");
    assert_eq!(
        with_file(model, "0,5\n1,6"),
        "X(1)=6 X(2)=7 W109 1:6 the default is used, but the row for `d(0)` is never read"
    );
}

#[test]
fn points_are_found_by_their_header() {
    let model = "space points(\"f.csv\"); species X(l) = floor(dist(l, \"a\")) + 1000 * size(within(l, 5));";
    let table = "
        id,x,y\\na,0,0\\nb,3,4\\n7,9,0 ==> X(a)=2000 X(b)=2005 X(7)=1009
        Name;Longitude;Latitude;Station ID\\nOne;0;60;a\\n;1,0;60;b ==> X(a)=1000 X(b)=1055
        Stations, north, 2024\\nid,x,y\\na,0,0\\nb,3,4 ==> X(a)=2000 X(b)=2005
        a,0,0\\nb,3,4 ==> E004 1:1 no header says which coordinates these are
        id,x,y\\na,0,0\\na,3,4 ==> E004 3:1 this row repeats the id of an earlier one
        id,x,y\\na,0,0\\nTotal,0,0 ==> E004 3:1 this looks like a row of totals
        id,lat,lon\\na,120,0 ==> E004 2:1 this latitude and longitude are not on the Earth";
    check_reports(table, |csv| with_file(model, csv));
    let lonely = with_file("space points(\"f.csv\"); species X(l) = degree(l);", "id,x,y\na,0,0");
    assert_eq!(lonely, "E205 1:39 points have no neighbours");
}

#[test]
fn a_graph_is_undirected_and_measured_along_its_shortest_paths() {
    let model = "space graph(\"f.csv\"); species X(l) = 10 * max(for k in locations: dist(k, l)) + degree(l);";
    let table = "
        1,2\\n2,3\\n2,1 ==> X(1)=21 X(2)=12 X(3)=21
        u,v\\n1,2 ==> X(1)=11 X(2)=11
        a,b\\nb,c ==> X(a)=21 X(b)=12 X(c)=21
        length,From,To\\n1,a,b\\n2,b,c\\n9,a,c ==> X(a)=32 X(b)=22 X(c)=32
        a,b\\nc,d\\nd,e ==> E004 1:1 this row could be a header or an edge
        u,v,lanes\\n1,2,3 ==> E004 1:1 it is not clear which column is the length
        lanes,To,From\\n3,2,1 ==> X(1)=11 X(2)=11 W134 1:1 the column `lanes` is not read
        road,from,to\\nA1,1,2 ==> X(1)=11 X(2)=11
        Roads, 2024\\nfrom,to\\n1,2 ==> E004 2:1 this looks like a header among the edges
        from,to\\n1,2\\nfrom,to\\n2,3 ==> E004 3:1 this looks like a header among the edges
        from,to\\nstart,end\\nend,c ==> X(start)=21 X(end)=12 X(c)=21
        from,to\\n1,2\\n2,NA ==> E004 3:3 `NA` looks like a missing id
        from,to\\nEU,NA ==> X(EU)=11 X(NA)=11
        1,2,5\\n2,1,6 ==> E004 2:1 this edge has two lengths
        1,2,5\\n3,2,1\\n2,1,5\\n1,2,6 ==> E004 4:1 this edge has two lengths
        0,-1\\n-1,70\\n70,0.5\\n0.5,70\\n0,70 ==> X(0)=22 X(-1)=22 X(70)=13 X(0.5)=21
        1,2,-5 ==> E004 1:1 this edge has a negative length
        1,1 ==> E004 1:1 this edge joins a location to itself";
    check_reports(table, |csv| with_file(model, csv));
}

#[test]
fn a_directed_graph_is_followed_along_its_edges() {
    let model = r#"space graph("f.csv", directed);
        species X(l) = 100 * degree(l) + 10 * size(within(l, 2)) + min(9, dist(l, 1)) + 1000 * min(9, dist(1, l));"#;
    let table = r"
        1,2\n2,3\n3,4 ==> X(1)=130 X(2)=1139 X(3)=2129 X(4)=3019
        1,2\n2,3\n3,1 ==> X(1)=130 X(2)=1132 X(3)=2131
        1,2,5\n2,1,2\n2,1,2 ==> X(1)=110 X(2)=5122
        1,2,5\n1,2,6 ==> E004 2:1 this edge has two lengths";
    check_reports(table, |csv| with_file(model, csv));
}

#[test]
fn an_edge_has_the_weight_of_its_third_column() {
    let model = r#"space graph("f.csv"); species X(l) = weight(l, 2) + 100 * dist(l, 2);"#;
    let table = r"
        from,to,weight\n1,2,5\n2,3,7\n3,4,9 ==> X(1)=105 X(2)=0 X(3)=107 X(4)=200
        flow,to,from\n5,2,1 ==> X(1)=105 X(2)=0
        to_id,from_id,weight\n1,2,5 ==> E004 1:1 it is not clear which column is the length
        id,from,to,distance,flow\n9,1,2,3,5 ==> X(1)=305 X(2)=0
        ,from,to,flow\n0,1,2,5 ==> X(1)=105 X(2)=0 W134 1:1 a column without a header is not read
        from,to,length,flow\n1,2,3,5\n2,1,3,5 ==> X(1)=305 X(2)=0
        from,to,lanes,Weight\n1,2,3,5 ==> X(1)=105 X(2)=0 W134 1:9 the column `lanes` is not read
        from,to,length\n1,2,3 ==> X(1)=301 X(2)=0 W134 1:1 no column holds weights, so every edge has weight 1
        1,2,3 ==> X(1)=303 X(2)=0
        1,2 ==> X(1)=101 X(2)=0 W134 1:1 no column holds weights, so every edge has weight 1
        from,to,cars,bikes\n1,2,3,5 ==> E004 1:1 it is not clear which column is the weight
        from,to,weight\n1,2,5\n2,1,6 ==> E004 3:1 this edge has two weights
        from,to,weight\n1,2,heavy ==> E004 2:5 `heavy` is not a number
        from,to,flow\n1,2,5\n2,3, ==> E004 3:5 this cell is empty, where a number is needed";
    check_reports(table, |csv| with_file(model, csv));

    let both_ways = "from,to,weight\n1,2,5\n2,1,6";
    let directed = model.replace("csv\"", "csv\", directed").replace("(l, 2) +", "(l, 3 - l) +");
    assert_eq!(with_file(&directed, both_ways), "X(1)=105 X(2)=6");
    assert_eq!(
        with_file(r#"space graph("f.csv"); species X(l) = degree(l);"#, both_ways),
        "X(1)=1 X(2)=1 W134 1:9 the column `weight` is not read"
    );
    assert_eq!(
        initial(&plm("space ring(4); species X(l) = weight(0, l);")),
        "X(0)=0 X(1)=1 X(2)=0 X(3)=1"
    );
}

#[test]
fn a_matrix_is_read_by_position_with_or_without_labels() {
    let model = r#"data C = matrix("f.csv"); species X = sum(for a in 0..1, b in 0..1: 10^(3 - 2 * a - b) * C(a, b));"#;
    let table = r"
        1,2\n3,4 ==> X=1234
        1,2,9,9\n3,4,9,9 ==> X=1234
        0,1,2\n1,3,4 ==> X=113 W134 1:1 this column is read as values, but could be labels
        ,V1,V2\n1,1,2\n2,3,4 ==> E306 1:90 the matrix has no `C(0,0)`
        ,b,a\na,2,1\nb,4,3 ==> X=2143 W134 1:1 the rows have these labels in another order
        1;2,0\n\n3;4\n ==> X=1234
        ,0,1\n0,1,2\n1,3,4 ==> X=1234
        ,1,0\n1,4,3\n0,2,1 ==> X=1234
        age,0,1\n0,1,2\n1,3,4 ==> X=1234
        ,0-4,5+\n0-4,1,2\n5+,3,4 ==> X=1234
        Contacts a day\nage,young,old\nyoung,1,2\nold,3,4 ==> X=1234
        age,young,old\n0,1,2\n1,3,4 ==> X=1234 W134 1:1 this is read as the title of labels, and not as a label
        young,old\n1,2\n3,4 ==> X=1234
        0-4,5+\n1,2\n3,4 ==> X=1234
        young,1,2\nold,3,4 ==> X=1234
        0,5\n1,2\n3,4 ==> X=512 W134 1:1 this row is read as values, but could be labels
        ,1,2\n1,1,2\n2,3,4 ==> E306 1:90 the matrix has no `C(0,0)`
        1\n3 ==> E306 1:90 the matrix has no `C(0,1)`
        1,2\n3\n5,6 ==> E004 2:1 this row has 1 cell, where others have 2
        1,2\n3,4,5\n6,7,8 ==> E004 1:1 this row has 2 cells, where others have 3
        1,2\n3,NA ==> E004 2:3 `NA` is not a number
        NA,2\n3,4 ==> E004 1:1 `NA` is not a number
        1,2\n,4 ==> E004 2:1 this cell is empty, where a number is needed
        ,a,a\nx,1,2\ny,3,4 ==> E004 1:4 this label comes twice
        a,b,c,d\n1,2,3,4\n5,6,7,8 ==> E004 1:1 it is not clear whether this is a label or the title of the labels
        ==> E004 1:1 this file has no rows of data";
    check_reports(table, |csv| with_file(model, csv));

    let model = r#"data C = matrix("f.csv") else 7; species X = C("old", "young"), Y = C("old", 1), Z = C(5, 0);"#;
    for csv in [",young,old\nyoung,1,2\nold,3,4", "young,old\n1,2\n3,4"] {
        assert!(with_file(model, csv).starts_with("X=3 Y=4 Z=7"), "{csv}");
    }
    let model = r#"data C = matrix("f.csv"); species X = C(1, 1), Y = C(2, 2);"#;
    assert_eq!(with_file(model, ",V1,V2\n1,5,6\n2,7,8"), "X=5 Y=8");
    assert_eq!(
        with_file(model, ",a,b\n1,5,6\n2,7,8").lines().next(),
        Some("E306 1:39 the matrix has no `C(1,1)`")
    );
}

#[test]
fn a_study_finds_its_header_under_a_title() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let sweeps = r"
        Rates, by day\nk\n0.5\n2 ==> k [[0.5], [2.0]]
        Rates,,\n,k,j\n,0.5,2 ==> k [[0.5, 2.0]]
        k\n0,5\n1,5 ==> E004 1:1 this line does not fit the 2 columns below it
        note,Beta,run\nlow,0.5,1\n,2,2 ==> beta [[0.5], [2.0]] W134 1:11 the column `run` is not read
        ,K\n0,0.5 ==> k [[0.5]] W134 1:2 `K` is read as `k` W134 1:1 a column without a header is not read
        k,bta\n1,2 ==> E201 1:3 the model has no parameter `bta`
        k,beta\n1,half ==> E004 2:3 `half` is not a number
        case,k\na,1\nb,2\nTotal,3 ==> E004 4:1 this looks like a row of totals
        run\n1 ==> E201 1:1 the model has no parameter `run`
        Mu\n1 ==> E004 1:1 `Mu` could mean `mu` or `MU`";
    check_reports(sweeps, |csv| {
        fs::write(file.path(), csv).unwrap();
        let (names, mut warnings) = (["k", "j", "beta", "mu", "MU"], Vec::new());
        let columns = crate::lang::points(file.path())
            .and_then(|(columns, _)| crate::lang::swept_columns(&columns, &names, &mut warnings));
        match columns {
            Ok(columns) => {
                let row = |at: usize| Vec::from_iter(columns.iter().map(|column| column.1[at]));
                let rows = Vec::from_iter((0..columns[0].1.len()).map(row));
                let warnings = warnings.iter().map(|warning| format!(" {}", brief(warning)));
                format!("{} {rows:?}{}", columns[0].0.name, warnings.collect::<String>())
            }
            Err(error) => brief(&error),
        }
    });
    let model = plm("species X = 1;");
    for title in ["Outbreak, March", "Outbreak, 2024", "Outbreak, March, 2024"] {
        fs::write(file.path(), format!("{title}\ntime,X\n1,3\n2,5")).unwrap();
        let (_, found, _) =
            crate::lang::observations(file.path(), (&model, &[]), 9, &mut Vec::new()).unwrap();
        let found: Vec<_> = found.iter().map(|one| (one.time, one.value)).collect();
        assert_eq!(found, [(1.0, 3.0), (2.0, 5.0)], "{title}");
    }
}

#[test]
fn a_table_may_have_the_name_of_a_schedule() {
    for name in ["steps", "linear"] {
        let model = format!(
            r#"data {name} = csv("f.csv"); param n = {name}("a"), m = {name}("b") + 1; species X = n, Y = m;"#
        );
        assert_eq!(
            with_file(&model, "a,3\nb,4"),
            with_file(r#"data d = csv("f.csv"); species X = d("a"), Y = d("b") + 1;"#, "a,3\nb,4")
        );
    }
}

#[test]
fn a_schedule_finds_its_columns() {
    let model = r#"param k = steps("f.csv"); species X = k;"#;
    let due = with_file(model, "0,3\n1,4");
    assert!(due.contains('3'), "{due}");
    for csv in
        ["time,k\n0,3\n1,4", "k;day\n3;0\n4;1", ",t,value\n0,0,3\n1,1,4", "j,k,time\n9,3,0\n9,4,1"]
    {
        assert_eq!(with_file(model, csv), due, "{csv}");
    }
    for (csv, error) in
        [("a,b,c\n0,1,2", "E004 1:1"), ("0,3\n1,x", "E004 2:3"), ("0,3\n2,4\n1,5", "E301 3:1")]
    {
        assert!(with_file(model, csv).starts_with(error), "{csv}: {}", with_file(model, csv));
    }
}
