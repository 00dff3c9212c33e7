//! The command decides nothing: a Rust program gets the same results from the library.

use liftline_workflow::{ControlRequest, Controller, Data, DataRequest, FitRequest, Monitor, fit};

use crate::Shell;

#[test]
fn the_library_gives_the_model_and_the_inputs_of_the_command() {
    let shell = Shell::new();
    shell.ok("simulate --system van-der-pol --episodes 40 --steps 50 --seed 1 -o log.csv");
    shell.ok("fit log.csv --states x1,x2 --inputs u -o m.json");
    let answers = shell.feed("control m.json --stdio --u-min=-2", b"3,3\n0.5,-0.25\n");

    let log = shell.0.path().join("log.csv");
    let data = Data::open(&[log], &DataRequest::new(["x1", "x2"], ["u"])).unwrap();
    let fitted = fit(&data, &FitRequest::default(), &Monitor::default()).unwrap();
    assert_eq!(fitted.model.to_json().unwrap(), shell.read("m.json"));

    let mut request = ControlRequest::default();
    request.u_min = vec![-2.0];
    let mut controller = Controller::new(&fitted.model, &request).unwrap();
    let inputs = [[3.0, 3.0], [0.5, -0.25]].map(|state| controller.step(&state).unwrap()[0]);
    let answers: Vec<f64> = answers
        .out
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    assert_eq!(answers, inputs);
}
