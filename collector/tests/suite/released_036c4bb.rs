//! The commands and flags of release 036c4bb, as listed in `frozen`, must remain available.

use crate::COLLECTOR;

#[test]
fn every_flag_and_choice_is_still_there() {
    testbed::assert_has_flags(COLLECTOR, include_str!("../frozen/flags-036c4bb.txt"));
}
