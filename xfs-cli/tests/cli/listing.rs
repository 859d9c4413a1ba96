//! `ls -l` and `ls --bodyfile`, held against `stat` on a mount and against `mactime`.

use std::fs;

use xfs_testkit::{Mount, Need, requires, run, tool};

use crate::host_tree::{EVERYTHING, can_make_images, made_by};
use crate::support::{bytes, xfslens};

#[test]
fn long_rows_hold_what_stat_shows() {
    if !can_make_images() {
        return;
    }
    let image = made_by("-m reflink=1,bigtime=1", EVERYTHING);
    let (mount, text) = (Mount::read_only(&image), xfslens!("ls", image.path(), "-l").exits(0));
    let rows = xfslens!("ls", image.path(), "-l", "--json").exits(0).rows();
    assert_eq!(rows.len(), fs::read_dir(mount.path()).unwrap().count());
    for (row, line) in rows.iter().zip(text.text().lines().skip(1)) {
        let path = mount.join(row["path"].as_str().unwrap());
        let stat = |format: &str| run(tool("stat").args(["--printf", format]).arg(&path));
        let numbers =
            ["ino", "nlink", "uid", "gid", "size", "mtime_ns"].map(|name| row[name].to_string()).join(" ");
        assert_eq!(
            format!("{:x} {numbers}", row["mode"].as_u64().unwrap()),
            stat("%f %i %h %u %g %s %.9Y").replace('.', "")
        );
        let words: Vec<&str> = line.split_whitespace().collect();
        assert_eq!(words[2..7].join(" "), stat("%A %h %u %g %s"));
        let target = path.read_link().ok().map(|target| target.into_os_string().into_encoded_bytes());
        assert_eq!(row.get("target").map(bytes), target);
    }
}

#[test]
fn mactime_reads_the_body_file() {
    if !can_make_images() || !requires(&[Need::Tool("mactime")]) {
        return;
    }
    let script = r"mkdir d; echo text > $'d/a|b%41\n'; chown 7:8 d/*; ln -s target link
                   touch -a -d 2001-02-03T04:05:06Z d/*; touch -m -d 2002-03-04T05:06:07Z d/*";
    let image = made_by("", script);
    let (body, mount) = (image.sibling("body"), Mount::read_only(&image));
    let listed = xfslens!("ls", image.path(), "--bodyfile").exits(0);
    let stat = |format: &str| run(tool("stat").args(["--printf", format]).arg(mount.join("d/a|b%41\n")));
    assert!(listed.text().contains(&stat("|%i|r/rrw-r--r--|%u|%g|%s|%X|%Y|%Z|%W\n")), "{}", listed.text());

    fs::write(&body, &listed.stdout).unwrap();
    let timeline = run(tool("mactime").args(["-d", "-y", "-z", "UTC", "-b"]).arg(&body));
    let rest = format!(r#"r/rrw-r--r--,7,8,{},"/d/a|b%41\n""#, stat("%i"));
    for line in [
        format!("2001-02-03T04:05:06Z,5,.a..,{rest}"),
        format!("2002-03-04T05:06:07Z,5,m...,{rest}"),
        format!("b,{rest}"),
    ] {
        assert!(timeline.contains(&line), "no {line} in {timeline}");
    }
    assert!(timeline.contains(r#""/link -> target""#) && timeline.contains(r#""/""#), "{timeline}");
}
