//! What an iteration on a grid asks of the device.

use ppsolve::ErrorKind;

use super::standin::{Caller, growth, on_standin};
use super::{known, on_gpu};
use crate::case::assert_fails;
use crate::matrix::largest;
use crate::stencil::{iterations, medium, smooth, sphere};

#[test]
fn vectors_stay_on_the_device_and_take_the_steps_of_the_cpu() {
    on_standin(|| {
        for way in ["preconditioner=multigrid", "preconditioner=fft", "method=multigrid cycle=w"] {
            let (mut case, caller) =
                (medium(&[35, 13, 12], "PP-NN-DN", sphere(0.0)).using(way), Caller::new(0));
            (case.boundary, case.shift) = (Default::default(), 3.0);
            let ([mut u, expected], cpu) = (known(&case), case.check());
            let (mut solver, array) = (on_gpu(&case), caller.upload(&u));
            solver.setup().unwrap();
            let [bytes, made] =
                growth(["bytes_copied", "made"], || caller.solve(&mut solver, array, array).unwrap());
            caller.download(array, &mut u);
            assert!(largest(u.iter().zip(&expected).map(|(a, b)| a - b)) < 1e-8 * largest(expected), "{way}");
            assert_eq!(iterations(&solver), iterations(&cpu), "{way}");
            // Only sums come down.
            assert!(made == 0 && (bytes as usize) < 2 * u.len(), "{way}: {made} {bytes}");
        }
    });
}

#[test]
fn factors_of_a_grid_are_refused_or_left_to_the_cpu() {
    on_standin(|| {
        for way in ["method=direct", "preconditioner=ilu"] {
            let case = medium(&[5, 4], "DD-NN", smooth).using(way);
            assert_fails(on_gpu(&case).setup(), ErrorKind::Unsupported, "runs on the CPU");
            assert_eq!(case.using("backend=auto").check().option("backend").unwrap(), "cpu");
        }
    });
}
