// The reply of the explain route. internal/query/explain says what each field means.
import type { Labels } from "../lib/labels";

export type Origin = "reported" | "inferred" | "repaired" | "unknown";

export interface Sample {
  time: number;
  value: string;
  start?: number;
  reportedStart?: number;
  startOrigin: Origin;
  inWindow: boolean;
  life: number;
  step: "baseline" | "birth" | "reset" | "rise" | "delta" | "stale" | "nan";
  increment: string;
  since: number;
  counted: boolean;
  why?: string;
}

export interface Series {
  labels: Labels;
  type?: string;
  help?: string;
  samples: Sample[];
  gaps: { from: number; to: number }[];
  total: string;
  increase: string | null;
  rate: string | null;
  resets: string | null;
  prometheus: string | null;
  notes: string[];
}

export interface Explanation {
  matches: Labels[];
  matchCount: number;
  from: number;
  to: number;
  series: Series | null;
}

/** An explanation that found a series. */
export type Found = Explanation & { series: Series };

export const stepNames: Record<Sample["step"], string> = {
  baseline: "Baseline",
  birth: "Birth",
  reset: "Restart",
  rise: "Rise",
  delta: "Delta",
  stale: "Missing",
  nan: "NaN",
};

export const hasValue = (s: Sample) => s.step !== "stale" && s.step !== "nan";
export const beginsLife = (s: Sample) => s.step === "birth" || s.step === "reset";
export const isLeftOut = (s: Sample) => s.inWindow && !s.counted && Number(s.increment) !== 0;
