import { live, useApi } from "./lib/api";
import { bytes, count, duration, elapsed, number } from "./lib/format";
import { queryHref } from "./lib/route";
import { Ago, Badge, Card, Empty, Facts, Heading, Loaded, Notice } from "./parts/basics";
import { Table } from "./parts/table";

/** internal/follow/export says what each field means. */
interface Destination {
  name: string;
  kind: string;
  url: string;
  failing: boolean;
  lagSeconds: number;
  lagBytes: number;
  sent: number;
  sentBytes: number;
  retried: number;
  dropped: Record<string, number> | null;
  skipped: Record<string, number> | null;
  lastSuccess?: string;
  lastError?: string;
  lastErrorTime?: string;
}

/** internal/follow/views says what each field means. */
interface Views {
  views: View[];
  behindBytes: number;
  droppedSamples: number;
  error?: string;
}

interface View {
  name: string;
  match: string;
  output: string;
  intervalSeconds: number;
  temporality: string;
  storeInput: boolean;
  writtenUntil: string;
  lagSeconds: number;
  seriesIn: number;
  seriesOut: number;
  samplesIn: number;
  samplesLate: number;
  samplesOut: number;
  notes: { reason: string; message: string; count: number; last: string; series: string }[];
}

export function ExportsPage() {
  const exports = useApi<Destination[] | null>("status/exports", {}, live);
  const views = useApi<Views>("status/views", {}, live);
  return (
    <>
      <Heading title="Exports and views">
        Both follow the log of stored samples. Their lag is how far behind it they are.
      </Heading>
      <Card title="Exports">
        <Loaded answer={exports}>{(data) => <Destinations rows={data ?? []} />}</Loaded>
      </Card>
      <Card
        title="Views"
        aside={views.data?.views.length ? `${bytes(views.data.behindBytes)} of the log to read` : undefined}
      >
        <Loaded answer={views}>{(data) => <ViewTable status={data} />}</Loaded>
      </Card>
    </>
  );
}

const total = (counts: Destination["dropped"]) => Object.values(counts ?? {}).reduce((a, b) => a + b, 0);

function byReason(counts: Destination["dropped"]): string {
  const given = Object.entries(counts ?? {}).filter(([, n]) => n > 0);
  return given.map(([reason, n]) => `${number(n)} ${reason}`).join(", ") || "none";
}

function Destinations({ rows }: { rows: Destination[] }) {
  if (rows.length === 0) {
    return (
      <Empty title="Nothing is exported">
        <p>
          To pass samples on with their starts, add <code>remote_write</code> to the configuration, or{" "}
          <code>otlp_export</code> to its <code>onset</code> section, and reload it.
        </p>
      </Empty>
    );
  }
  const lastError = (d: Destination) =>
    d.lastError && (
      <>
        {d.lastError} (<Ago time={d.lastErrorTime} />)
      </>
    );
  return (
    <Table
      rows={rows}
      id={(d) => `${d.kind} ${d.name}`}
      columns={[
        {
          name: "Destination",
          kind: "wide",
          cell: (d) => (
            <span>
              <b>{d.name}</b> <span class="muted">{d.url}</span>
            </span>
          ),
        },
        {
          name: "State",
          cell: (d) =>
            d.failing ? (
              <Badge tone="bad">failing</Badge>
            ) : d.lastSuccess ? (
              <Badge tone="good">sending</Badge>
            ) : (
              <Badge tone="plain">waiting</Badge>
            ),
        },
        { name: "Kind", cell: (d) => d.kind },
        { name: "Lag", kind: "number", cell: (d) => `${elapsed(d.lagSeconds)}, ${bytes(d.lagBytes)}` },
        { name: "Sent", kind: "number", cell: (d) => number(d.sent) },
        {
          name: "Dropped",
          kind: "number",
          cell: (d) => <span class={total(d.dropped) > 0 ? "error" : undefined}>{number(total(d.dropped))}</span>,
        },
      ]}
      remark={(d) => d.failing && <span class="error">{lastError(d)}</span>}
      details={(d) => (
        <Facts
          facts={{
            "Last delivery": <Ago time={d.lastSuccess} />,
            "Last error": lastError(d) ?? "none",
            Sent: `${count(d.sent, "point")} in ${bytes(d.sentBytes)}`,
            Retried: number(d.retried),
            Dropped: byReason(d.dropped),
            "Left out on purpose": byReason(d.skipped),
          }}
        />
      )}
    />
  );
}

function ViewNotes({ view }: { view: View }) {
  return (
    <ul class="remarks">
      {view.notes.map((note) => (
        <li key={note.reason}>
          <Badge tone="warn">{note.reason}</Badge> {count(note.count, "time")}, last <Ago time={note.last} />:{" "}
          {note.message} <span class="series">{note.series}</span>
        </li>
      ))}
    </ul>
  );
}

function ViewTable({ status }: { status: Views }) {
  if (status.views.length === 0) {
    return (
      <Empty title="There are no views">
        <p>
          A view adds many series up into a few as they arrive, and counts each event once. Add <code>views</code> to
          the <code>onset</code> section of the configuration, and reload it.
        </p>
      </Empty>
    );
  }
  return (
    <>
      {status.error && <Notice tone="bad">{status.error}</Notice>}
      {status.droppedSamples > 0 && (
        <Notice tone="warn">
          {count(status.droppedSamples, "sample")} left the log before the views had read them.
        </Notice>
      )}
      <Table
        rows={status.views}
        id={(v) => v.name}
        columns={[
          { name: "View", kind: "wide", cell: (v) => <b>{v.name}</b> },
          {
            name: "State",
            cell: (v) =>
              v.lagSeconds > v.intervalSeconds ? <Badge tone="warn">behind</Badge> : <Badge tone="good">current</Badge>,
          },
          { name: "Every", kind: "number", cell: (v) => duration(v.intervalSeconds) },
          { name: "Lag", kind: "number", cell: (v) => elapsed(v.lagSeconds) },
          { name: "Series in", kind: "number", cell: (v) => number(v.seriesIn) },
          { name: "Series out", kind: "number", cell: (v) => number(v.seriesOut) },
        ]}
        remark={(v) => v.notes.length > 0 && <ViewNotes view={v} />}
        details={(v) => (
          <Facts
            facts={{
              Reads: (
                <a class="series" href={queryHref(v.match)}>
                  {v.match}
                </a>
              ),
              Writes: `${v.output}, ${v.temporality}`,
              "Its input": v.storeInput ? "is kept" : "is not kept",
              "Written until": <Ago time={v.writtenUntil} />,
              Samples: `${number(v.samplesIn)} in, of which ${number(v.samplesLate)} late; ${number(v.samplesOut)} out`,
            }}
          />
        )}
      />
    </>
  );
}
