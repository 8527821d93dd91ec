use matscale_io::{Stack, Values, read_stack};

use crate::{assert_mentions, entries, flags, npy, read, refused, saved, zipped};

#[test]
fn either_order_and_byte_order_and_integers_give_the_same_matrix() {
    let numbers = [1_i8, -2, 3, 4];
    for (descr, data) in [
        ("<f8", numbers.map(|n| f64::from(n).to_le_bytes()).concat()),
        (">f8", numbers.map(|n| f64::from(n).to_be_bytes()).concat()),
        (">f4", numbers.map(|n| f32::from(n).to_be_bytes()).concat()),
        (
            "<f2",
            [0x3c00_u16, 0xc000, 0x4200, 0x4400]
                .map(u16::to_le_bytes)
                .concat(),
        ),
        ("<i8", numbers.map(|n| i64::from(n).to_le_bytes()).concat()),
        (">i2", numbers.map(|n| i16::from(n).to_be_bytes()).concat()),
        ("|i1", numbers.map(i8::to_le_bytes).concat()),
    ] {
        assert_eq!(
            entries(&read(npy(descr, false, "(2, 2)", &data), "")),
            "1 -2; 3 4",
            "{descr}"
        );
        assert_eq!(
            entries(&read(npy(descr, true, "(2, 2)", &data), "")),
            "1 3; -2 4",
            "{descr}"
        );
    }
}

#[test]
fn singles_stay_singles_and_integers_become_doubles() {
    assert_eq!(
        read(npy("<f4", false, "(1, 1)", &0.1_f32.to_le_bytes()), "")
            .matrix
            .values,
        Values::F32(vec![0.1])
    );
    assert_eq!(
        read(npy("|u1", false, "(1, 1)", &[200]), "").matrix.values,
        Values::F64(vec![200.0])
    );
}

#[test]
fn faults_of_an_array_are_named() {
    refused(
        npy("|O", false, "(1, 1)", &[0; 8]),
        "",
        &["\"|O\"", "astype"],
    );
    refused(npy("<f8", false, "(2, 2)", &[0; 24]), "", &["3 of the 4"]);
    refused(npy("<f8", false, "(1, 1)", &[0; 9]), "", &["more data"]);
    refused(
        npy("|u1", false, "(1, 1, 1)", &[0]),
        "",
        &["[1, 1, 1]", "batch"],
    );
    refused(npy("|u1", false, "(0, 3)", &[]), "", &["0 x 3"]);
}

fn stack_of(bytes: &[u8]) -> matscale_io::Result<Stack> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read_stack(file.path(), &flags(""))
}

#[test]
fn a_stack_comes_in_c_order_and_keeps_its_nan() {
    let stack = stack_of(&npy(
        "|u1",
        true,
        "(2, 3, 2)",
        &[0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11],
    ))
    .unwrap();
    assert_eq!(
        stack,
        Stack {
            count: 2,
            rows: 3,
            cols: 2,
            values: Values::F64((0..12).map(f64::from).collect())
        }
    );
    let stack = Stack {
        count: 2,
        rows: 1,
        cols: 1,
        values: Values::F32(vec![f32::NAN, 0.1]),
    };
    let back = stack_of(&saved("stack.npy", |output| output.write_stack(&stack))).unwrap();
    assert!(matches!(back.values, Values::F32(list) if list[0].is_nan() && list[1] == 0.1));
    assert_mentions(
        &stack_of(&npy("|u1", false, "(1, 1)", &[0])).unwrap_err(),
        &["three axes"],
    );
}

fn list(items: &[u8]) -> Vec<u8> {
    npy("|i1", false, &format!("({},)", items.len()), items)
}

/// The matrix `1 2; 0 3` in each of SciPy's layouts.
pub fn sparse_archives() -> [Vec<(&'static str, Vec<u8>)>; 5] {
    let archive = |format: &str, data, indices: &[(&'static str, &[u8])]| {
        let mut members = vec![
            ("format.npy", npy("|S3", false, "()", format.as_bytes())),
            ("shape.npy", list(&[2, 2])),
            ("data.npy", data),
        ];
        members.extend(indices.iter().map(|&(name, items)| (name, list(items))));
        members
    };
    [
        archive(
            "csr",
            list(&[2, 1, 3]),
            &[("indices.npy", &[1, 0, 1]), ("indptr.npy", &[0, 2, 3])],
        ),
        archive(
            "csc",
            list(&[1, 2, 3]),
            &[("indices.npy", &[0, 0, 1]), ("indptr.npy", &[0, 1, 3])],
        ),
        archive(
            "coo",
            list(&[1, 1, 2, 2]),
            &[("row.npy", &[1, 0, 0, 1]), ("col.npy", &[1, 0, 1, 1])],
        ),
        archive(
            "bsr",
            npy("|i1", false, "(1, 2, 2)", &[1, 2, 0, 3]),
            &[("indices.npy", &[0]), ("indptr.npy", &[0, 1])],
        ),
        archive(
            "dia",
            npy("|i1", false, "(2, 2)", &[1, 3, 9, 2]),
            &[("offsets.npy", &[0, 1])],
        ),
    ]
}

#[test]
fn every_sparse_layout_gives_the_same_matrix() {
    for members in sparse_archives() {
        assert_eq!(entries(&read(zipped(&members), "")), "1 2; 0 3");
    }
}

#[test]
fn broken_index_arrays_are_named() {
    for (member, items, part) in [
        (3, &[1, 0, 2][..], "outside its shape"),
        (4, &[0, 4, 3], "does not rise"),
        (4, &[0, 3], "2 items instead of 3"),
    ] {
        let [mut members, ..] = sparse_archives();
        members[member].1 = list(items);
        refused(zipped(&members), "", &[part]);
    }
}

#[test]
fn one_of_several_dense_arrays_must_be_named() {
    let archive = zipped(&[("a.npy", list(&[1])), ("b.npy", list(&[2]))]);
    refused(&archive, "", &["\"a\", \"b\"", "--sheet"]);
    assert_eq!(entries(&read(&archive, "--sheet b")), "2");
}
