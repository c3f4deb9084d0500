// Joins the scraper's targets with what the store knows of each writer.
import { seriesText, type Labels } from "../lib/labels";

export interface DroppedTarget {
  discoveredLabels: Labels;
  scrapePool: string;
}

export interface Target extends DroppedTarget {
  labels: Labels;
  scrapeUrl: string;
  globalUrl: string;
  lastError: string;
  lastScrape: string;
  lastScrapeDuration: number;
  health: "up" | "down" | "unknown";
  scrapeInterval: string;
  scrapeTimeout: string;
}

export interface Targets {
  activeTargets: Target[];
  droppedTargets: DroppedTarget[];
  droppedTargetCounts: Record<string, number> | null;
}

/** internal/api/sources says what each field means. */
export interface Writer {
  job: string;
  instance: string;
  protocol: string;
  format?: string;
  series: number;
  counters: number;
  reportedStarts: number;
  inferredStarts: number;
  repairedStarts: number;
  lastSample: number;
  advice?: string;
  problems: {
    reason: string;
    meaning: string;
    refused: boolean;
    count: number;
    lastSeen: number;
    series: string;
    advice: string;
  }[];
}

/** A target, a sender, or both sides of one target. */
export interface Source {
  id: string;
  job: string;
  instance: string;
  target?: Target;
  writer?: Writer;
  /** What a filter looks in. */
  text: string;
}

export const isPushed = ({ writer }: Source) => writer !== undefined && writer.protocol !== "scrape";
export const hasTrouble = ({ target, writer }: Source) => target?.health === "down" || Boolean(writer?.problems.length);
export const lacksStarts = ({ writer }: Source) => Boolean(writer?.advice);

/** Lists those in trouble first, then by job and instance. */
export function join(targets: Target[], writers: Writer[]): Source[] {
  const keyOf = (...parts: string[]) => JSON.stringify(parts);
  const byKey = new Map(writers.map((w) => [keyOf(w.protocol, w.job, w.instance), w]));
  const unclaimed = new Map(byKey);
  const scraped = targets.map((target): Source => {
    const { job = "", instance = "" } = target.labels;
    const key = keyOf("scrape", job, instance);
    const id = [target.scrapePool, target.scrapeUrl, seriesText(target.labels)].join(" ");
    unclaimed.delete(key);
    return { id, job, instance, target, writer: byKey.get(key), text: `${id} ${target.lastError}` };
  });
  const others = [...unclaimed].map(([id, writer]): Source => ({
    id,
    job: writer.job,
    instance: writer.instance,
    writer,
    text: id,
  }));
  const { compare } = new Intl.Collator("en", { numeric: true }) as { compare: (a: string, b: string) => number };
  return [...scraped, ...others].sort(
    (a, b) =>
      Number(hasTrouble(b)) - Number(hasTrouble(a)) ||
      compare(a.job, b.job) ||
      compare(a.instance, b.instance) ||
      compare(a.id, b.id),
  );
}
