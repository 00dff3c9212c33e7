//! From a logged file to a running controller, with the defaults of the command.

use liftline_workflow::{ControlRequest, Controller, Data, DataRequest, FitRequest, Monitor, fit};

fn main() -> Result<(), liftline_workflow::Error> {
    let data = Data::open(&["log.csv"], &DataRequest::new(["x1", "x2"], ["u"]))?;
    let model = fit(&data, &FitRequest::default(), &Monitor::default())?.model;

    let mut request = ControlRequest::default();
    request.u_min = vec![-2.0];
    request.u_max = vec![2.0];
    let mut controller = Controller::new(&model, &request)?;

    // Once per sampling period:
    let input = controller.step(&[3.0, 3.0])?;
    assert!(input[0].abs() <= 2.0);
    Ok(())
}
