// Counts with the OpenTelemetry JS SDK, and pushes to the URL in the first argument.
import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { OTLPMetricExporter } from "@opentelemetry/exporter-metrics-otlp-http";
import { defaultResource, resourceFromAttributes } from "@opentelemetry/resources";
import { MeterProvider, PeriodicExportingMetricReader } from "@opentelemetry/sdk-metrics";

const [url, mode, job, ...amounts] = process.argv.slice(2);

if (mode === "workers") {
  // Each argument lists what one worker adds between its flushes.
  const workers = amounts.map((own) => fork(process.argv[1], [url, "worker", job, ...own.split(",")]));
  await Promise.all(workers.map((worker) => once(worker, "message")));
  const exits = Promise.all(workers.map((worker) => once(worker, "exit")));
  for (const worker of workers) {
    // The SDK's clock has milliseconds, and workers with one start and equal values would look like one.
    worker.send("go");
    await once(worker, "message");
    await sleep(2);
  }
  process.exit(Math.max(...(await exits).map(([code]) => code)));
}

// A resource that is given replaces the default one, and with it the SDK's name, unless they are merged.
const own = resourceFromAttributes({ "service.name": job });
const provider = new MeterProvider({
  resource: job.startsWith("bare") ? own : defaultResource().merge(own),
  readers: [new PeriodicExportingMetricReader({ exporter: new OTLPMetricExporter({ url }), exportIntervalMillis: 3_600_000 })],
});
const events = provider.getMeter("shop").createCounter("events");

if (mode === "worker") {
  process.send("ready");
  await once(process, "message");
}
for (const [i, amount] of amounts.entries()) {
  events.add(Number(amount), mode === "sets" ? { set: i } : {});
  if (Number(amount) > 20) {
    // A large first value whose start equals its time could be a mirrored one, and is a baseline.
    await sleep(3);
  }
  const flushed = provider.forceFlush();
  if (mode === "worker" && i === 0) {
    process.send("started");
  }
  await flushed;
  if (mode === "worker") {
    await sleep(20);
  }
}
await provider.shutdown();
process.exit(0);
