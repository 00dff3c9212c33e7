//! What a scan carries from file to file.

use super::account::Account;
use crate::{Result, Selection};

pub(crate) struct Scan<'a> {
    pub(super) selection: &'a Selection,
    pub(super) account: Account,
    pub(super) files_done: usize,
    pub(super) bytes_done: u64,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(selection: &'a Selection) -> Result<Self> {
        selection.validate()?;
        Ok(Self {
            selection,
            account: Account::default(),
            files_done: 0,
            bytes_done: 0,
        })
    }

    pub(crate) fn into_account(self) -> Account {
        self.account
    }
}
