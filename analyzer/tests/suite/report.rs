//! The page, in a real browser.

use crate::*;

/// Runs last in the page, and replaces it with what the browser made of it.
const PROBE: &str = "<script>addEventListener('load', () => {
    const drawn = chart => chart.getBoundingClientRect().height > 50 && chart.querySelector('polyline, rect, circle, path');
    const charts = [...document.querySelectorAll('figure')].map(figure => figure.querySelector('svg'));
    document.documentElement.textContent = JSON.stringify({
        charts: charts.length, drawn: charts.filter(chart => chart && drawn(chart)).length,
        requests: performance.getEntriesByType('resource').length, scripts: document.scripts.length,
        shown: document.body.innerText.includes('<script>'),
    });
})</script>";

#[test]
fn every_chart_is_drawn_with_no_request_and_no_error() {
    if lacks(&[Need::Program("chromium")]) {
        return;
    }
    let desk = Desk::new();
    let reads = (1..40).map(|step| format!("1 1.{step:02} read(3, \"\", 4096) = 4096 <0.001>\n"));
    desk.write(
        "hostile",
        format!("1 1.00 open(\"<script>\", O_RDONLY) = 3 <0.001>\n{}", reads.collect::<String>()),
    );
    desk.write(
        "untimed",
        (0..500).map(|step| format!("{}\n", step * step % 97)).collect::<String>(),
    );
    desk.text("generate zipf:requests=500:writes=100% -o writes");
    for trace in ["hostile", "zipf", "untimed", "writes"] {
        desk.text(&format!("report {trace} -o page.html"));
        let page = desk.read("page.html");
        // The page forbids scripts, which would stop the probe too.
        let allowed = page.replacen(
            "default-src 'none'",
            "default-src 'none'; script-src 'unsafe-inline'",
            1,
        );
        desk.write("probed.html", allowed + PROBE);
        let dom = desk.script("chromium --headless --no-sandbox --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' \
            --user-data-dir=profile --enable-logging=stderr --dump-dom probed.html 2>console");
        let seen: Value =
            serde_json::from_str(&dom[dom.find('{').unwrap()..=dom.rfind('}').unwrap()]).unwrap();
        assert!(
            number(&seen["charts"]) > 10.0 && seen["drawn"] == seen["charts"],
            "{trace}: {seen}"
        );
        assert_eq!([&seen["requests"], &seen["scripts"]], [0, 1], "{trace}");
        assert_eq!(seen["shown"], trace == "hostile");
        assert!(!desk.read("console").contains("CONSOLE"), "{}", desk.read("console"));
    }
}

#[test]
fn each_figure_comes_as_svg_with_its_csv() {
    let desk = Desk::new();
    desk.text("report zipf -o page.html --figures figures");
    let names = |kind: &str| desk.script(&format!("cd figures; basename -s .{kind} *.{kind}"));
    assert_eq!(names("svg"), names("csv"));
    assert_eq!(names("svg").lines().count(), desk.read("page.html").matches("<figure").count());
}
