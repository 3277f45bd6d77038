//! The page, in a real browser.

use crate::*;

/// Runs last in the page, and replaces it with what the browser made of it.
const PROBE: &str = "<script>addEventListener('load', () => {
    const drawn = chart => chart.getBoundingClientRect().height > 50 && chart.querySelector('polyline, rect, circle, path');
    document.querySelectorAll('details').forEach(fold => fold.open = true);
    const hides = () => {
        const [box, series] = ['input.s0', 'g.s0'].map(part => document.querySelector(part));
        return [0, 1].map(() => (box.click(), getComputedStyle(series).display == 'none'));
    };
    const charts = [...document.querySelectorAll('figure')].map(figure => figure.querySelector('svg'));
    document.documentElement.textContent = JSON.stringify({
        charts: charts.length, hidden: hides(), valued: charts.filter(chart => chart.querySelector('title')).length, drawn: charts.filter(chart => chart && drawn(chart)).length,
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
        assert_eq!(
            [&seen["hidden"], &seen["valued"]],
            [&serde_json::json!([true, false]), &seen["charts"]]
        );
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

fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}

#[test]
fn a_recording_opens_with_what_happened_and_every_caption_is_a_sentence() {
    let desk = Desk::new();
    desk.text("report build -p lru,adaptive,sarc,apacs -c 50% -o page.html");
    let page = desk.read("page.html");
    let headings: Vec<&str> =
        between(&page, "<h2 ", "</h2>").iter().map(|tag| tag.split_once('>').unwrap().1).collect();
    let expected = [
        "What happened",
        "What to change",
        "On a simulated machine",
        "The ranking",
        "The workload",
        "Inside the policies",
    ];
    assert_eq!((&headings[..], page.matches("href=\"#part-").count()), (&expected[..], 6));
    let took = number(&desk.json("verify build")["observed"]["elapsed_s"]);
    assert!(
        between(&page, "<p class=finding>", "</p>")[0].contains(&format!("ran for {took:.2} s"))
    );
    between(&page, "<figcaption>", "<details>")
        .iter()
        .for_each(|caption| assert!(caption.split(' ').count() >= 10, "{caption}"));
}

#[test]
fn a_miss_ratio_counts_late_hits_everywhere() {
    let desk = Desk::new();
    desk.text("generate sequential:gap=40us:requests=2000 -o scan");
    let options = "scan -p obl -c 10% --disk hdd";
    let run = desk.json(&format!("compare {options}"))["results"][0].take();
    let expected = 1.0 - number(&run["hit_ratio"]);
    assert!(number(&run["late_hits"]) > 0.0);
    desk.text(&format!("report {options} -o page.html --figures figures"));
    let drawn: f64 =
        desk.read("figures/misses-by-size.csv").trim().rsplit(',').next().unwrap().parse().unwrap();
    let curve =
        number(&desk.json(&format!("mrc {options}"))["curves"][0]["points"][0]["miss_ratio"]);
    assert!(
        (drawn - expected).abs() + (curve - expected).abs() < 1e-12,
        "{drawn} {curve} {expected}"
    );
}

#[test]
fn time_starts_at_the_first_request() {
    let desk = Desk::new();
    desk.write("late", "1 1.0 open(\"a\", O_RDONLY) = 3\n1 100.0 read(3, \"\", 9) = 9\n1 100.5 read(3, \"\", 9) = 9\n");
    desk.text("report late -p lru -o page.html --figures figures");
    let rates = desk.read("figures/request-rate.csv");
    let times: Vec<f64> =
        rates.lines().skip(1).map(|row| row.split(',').nth(1).unwrap().parse().unwrap()).collect();
    assert!(times.last().is_some_and(|last| (0.49..=0.5).contains(last)), "{rates}");
}

#[test]
fn a_sweep_is_drawn_with_each_gain_over_lru() {
    let desk = Desk::new();
    desk.text("generate zipf:requests=2000:blocks=300 -o other");
    desk.write(
        "plan.toml",
        "traces = ['zipf', 'other']\npolicies = ['lru', 'arc']\nsizes = ['10%']\n",
    );
    let results = desk.json("sweep plan.toml")["results"].take();
    desk.text("report plan.parquet -o page.html --figures figures");
    let response = |run: &Value| number(&run["mean_response_ms"]);
    let expected: Vec<f64> =
        items(&results).chunks(2).map(|pair| response(&pair[0]) / response(&pair[1])).collect();
    let gains = desk.read("figures/gains-1.csv");
    let drawn = gains
        .lines()
        .filter_map(|row| row.split_once(",arc,"))
        .map(|(_, gain)| gain.parse::<f64>().unwrap());
    assert_eq!((expected.len(), drawn.collect::<Vec<_>>()), (2, expected));
    assert_eq!(desk.read("figures/time-and-overhead-1.csv").lines().count(), 3);
}
