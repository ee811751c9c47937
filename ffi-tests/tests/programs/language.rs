//! The languages that call the library, and how each is compiled.

use std::process::{Command, Stdio};

pub struct Language {
    pub folder: &'static str,
    pub extension: &'static str,
    pub compiler: &'static str,
    pub flags: &'static str,
}

const C99: Language = Language {
    folder: "c99",
    extension: "c",
    compiler: "cc",
    flags: "-std=c99 -pedantic -O2 -g -Wall -Wextra -Werror",
};

/// The manual's programs are in this language.
pub const C11: Language =
    Language { flags: "-std=c11 -pedantic -O2 -g -Wall -Wextra -Werror", ..C99 };

const GNU_C: Language = Language {
    folder: "c",
    extension: "c",
    compiler: "cc",
    flags: "-std=gnu11 -D_GNU_SOURCE= -O2 -g -Wall -Wextra -Werror -Wl,--as-needed",
};

const CPP: Language = Language {
    folder: "cpp",
    extension: "cpp",
    compiler: "c++",
    flags: "-std=c++17 -pedantic -O1 -g -Wall -Wextra -Werror",
};

pub const LANGUAGES: &[Language] = &[
    GNU_C,
    C99,
    CPP,
    Language { folder: "preload", ..GNU_C },
    Language { folder: "preload", ..CPP },
    Language {
        folder: "fortran",
        extension: "f90",
        compiler: "gfortran",
        flags: "-std=f2008 -O2 -g -Wall -Wextra -Werror -fcheck=all",
    },
    Language {
        folder: "cobol",
        extension: "cob",
        compiler: "cobc",
        flags: "-x -free -fstatic-call -Wall -Werror",
    },
];

impl Language {
    pub fn is_installed(&self) -> bool {
        let mut probe = Command::new(self.compiler);
        probe.arg("--version").stdout(Stdio::null()).status().is_ok_and(|status| status.success())
    }
}
