//! Tests of the HTML report, including one that loads it in a real browser.

use crate::*;

/// A script to append to the page. It replaces the page with a JSON summary of how it was rendered.
const PROBE: &str = "<script>addEventListener('load', () => {
    const drawn = chart => chart.getBoundingClientRect().height > 50 && chart.querySelector('polyline, rect, circle, path');
    document.querySelectorAll('details').forEach(details => details.open = true);
    const toggleSeries = () => {
        const [box, series] = ['input.s0', 'g.s0'].map(part => document.querySelector(part));
        return [0, 1].map(() => (box.click(), getComputedStyle(series).display == 'none'));
    };
    const charts = [...document.querySelectorAll('figure')].map(figure => figure.querySelector('svg'));
    document.documentElement.textContent = JSON.stringify({
        charts: charts.length, hidden: toggleSeries(), withTooltips: charts.filter(chart => chart.querySelector('title')).length, drawn: charts.filter(chart => chart && drawn(chart)).length,
        requests: performance.getEntriesByType('resource').length, scripts: document.scripts.length,
        nameIsEscaped: document.body.innerText.includes('<script>'),
    });
})</script>";

#[test]
fn a_browser_draws_every_chart_without_network_requests_or_errors() {
    if lacks(&[Need::Program("chromium")]) {
        return;
    }
    let dir = TestDir::new();
    let reads = (1..40).map(|step| format!("1 1.{step:02} read(3, \"\", 4096) = 4096 <0.001>\n"));
    dir.write(
        "hostile",
        format!("1 1.00 open(\"<script>\", O_RDONLY) = 3 <0.001>\n{}", reads.collect::<String>()),
    );
    dir.write(
        "untimed",
        (0..500).map(|step| format!("{}\n", step * step % 97)).collect::<String>(),
    );
    dir.text("generate zipf:requests=500:writes=100% -o writes");

    for trace in ["hostile", "zipf", "untimed", "writes"] {
        dir.text(&format!("report {trace} -o page.html"));
        let page = dir.read("page.html");
        // The page's content security policy forbids scripts, which would also block the probe.
        let allowed = page.replacen(
            "default-src 'none'",
            "default-src 'none'; script-src 'unsafe-inline'",
            1,
        );
        dir.write("probed.html", allowed + PROBE);

        let dom = dir.script("chromium --headless --no-sandbox --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' \
            --user-data-dir=profile --enable-logging=stderr --dump-dom probed.html 2>console");
        let rendered: Value =
            serde_json::from_str(&dom[dom.find('{').unwrap()..=dom.rfind('}').unwrap()]).unwrap();
        assert!(
            number(&rendered["charts"]) > 10.0 && rendered["drawn"] == rendered["charts"],
            "{trace}: {rendered}"
        );
        assert_eq!([&rendered["requests"], &rendered["scripts"]], [0, 1], "{trace}");
        assert_eq!(
            [&rendered["hidden"], &rendered["withTooltips"]],
            [&serde_json::json!([true, false]), &rendered["charts"]]
        );
        assert_eq!(rendered["nameIsEscaped"], trace == "hostile");
        assert!(!dir.read("console").contains("CONSOLE"), "{}", dir.read("console"));
    }
}

#[test]
fn each_figure_is_written_as_svg_and_csv() {
    let dir = TestDir::new();
    dir.text("report zipf -o page.html --figures figures");
    let names = |kind: &str| dir.script(&format!("cd figures; basename -s .{kind} *.{kind}"));
    assert_eq!(names("svg"), names("csv"));
    assert_eq!(names("svg").lines().count(), dir.read("page.html").matches("<figure").count());
}

/// Returns every piece of `text` that lies between `start` and the following `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}

#[test]
fn the_report_on_a_recording_has_every_section_and_a_caption_for_each_figure() {
    let dir = TestDir::new();
    dir.text("report build -p lru,adaptive,sarc,apacs -c 50% -o page.html");
    let page = dir.read("page.html");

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

    let elapsed = number(&dir.json("verify build")["observed"]["elapsed_s"]);
    assert!(
        between(&page, "<p class=finding>", "</p>")[0].contains(&format!("ran for {elapsed:.2} s"))
    );

    for caption in between(&page, "<figcaption>", "<details>") {
        assert!(caption.split(' ').count() >= 10, "{caption}");
    }
}

#[test]
fn every_miss_ratio_counts_late_hits_as_misses() {
    let dir = TestDir::new();
    dir.text("generate sequential:gap=40us:requests=2000 -o scan");
    let options = "scan -p obl -c 10% --disk hdd";
    let run = dir.json(&format!("compare {options}"))["results"][0].take();
    let expected = 1.0 - number(&run["hit_ratio"]);
    assert!(number(&run["late_hits"]) > 0.0);

    dir.text(&format!("report {options} -o page.html --figures figures"));
    let drawn: f64 =
        dir.read("figures/misses-by-size.csv").trim().rsplit(',').next().unwrap().parse().unwrap();
    let curve =
        number(&dir.json(&format!("mrc {options}"))["curves"][0]["points"][0]["miss_ratio"]);
    assert!(
        (drawn - expected).abs() + (curve - expected).abs() < 1e-12,
        "{drawn} {curve} {expected}"
    );
}

#[test]
fn the_time_axis_starts_at_the_first_request() {
    let dir = TestDir::new();
    dir.write("late", "1 1.0 open(\"a\", O_RDONLY) = 3\n1 100.0 read(3, \"\", 9) = 9\n1 100.5 read(3, \"\", 9) = 9\n");
    dir.text("report late -p lru -o page.html --figures figures");
    let rates = dir.read("figures/request-rate.csv");
    let times: Vec<f64> =
        rates.lines().skip(1).map(|row| row.split(',').nth(1).unwrap().parse().unwrap()).collect();
    assert!(times.last().is_some_and(|last| (0.49..=0.5).contains(last)), "{rates}");
}

#[test]
fn the_report_on_a_sweep_plots_each_speedup_over_lru() {
    let dir = TestDir::new();
    dir.text("generate zipf:requests=2000:blocks=300 -o other");
    dir.write(
        "plan.toml",
        "traces = ['zipf', 'other']\npolicies = ['lru', 'arc']\nsizes = ['10%']\n",
    );
    let results = dir.json("sweep plan.toml")["results"].take();
    dir.text("report plan.parquet -o page.html --figures figures");

    let response = |run: &Value| number(&run["mean_response_ms"]);
    let expected: Vec<f64> =
        items(&results).chunks(2).map(|pair| response(&pair[0]) / response(&pair[1])).collect();
    let gains = dir.read("figures/gains-1.csv");
    let drawn = gains
        .lines()
        .filter_map(|row| row.split_once(",arc,"))
        .map(|(_, gain)| gain.parse::<f64>().unwrap());
    assert_eq!((expected.len(), drawn.collect::<Vec<_>>()), (2, expected));
    assert_eq!(dir.read("figures/time-and-overhead-1.csv").lines().count(), 3);
}
