//! A matrix–vector product for the sizes of a horizon.

use faer::Mat;

/// `out += matrix · vector`, in blocks of rows that are as large as the registers can sum.
#[inline(always)]
pub fn add_product(out: &mut [f64], matrix: &Mat<f64>, vector: &[f64]) {
    let done = add_blocks::<48>(out, 0, matrix, vector);
    let done = add_blocks::<16>(out, done, matrix, vector);
    let done = add_blocks::<4>(out, done, matrix, vector);
    let done = add_blocks::<2>(out, done, matrix, vector);
    add_blocks::<1>(out, done, matrix, vector);
}

/// Does as many whole blocks of `ROWS` rows as follow the `done` ones, and returns the new count.
#[inline(always)]
fn add_blocks<const ROWS: usize>(
    out: &mut [f64],
    mut done: usize,
    matrix: &Mat<f64>,
    vector: &[f64],
) -> usize {
    let (blocks, _) = out[done..].as_chunks_mut::<ROWS>();
    for block in blocks {
        let mut sums = *block;
        for (j, factor) in vector.iter().enumerate() {
            let column = &matrix.col_as_slice(j)[done..done + ROWS];
            for i in 0..ROWS {
                sums[i] += factor * column[i];
            }
        }
        *block = sums;
        done += ROWS;
    }
    done
}
