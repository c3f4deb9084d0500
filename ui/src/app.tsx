import { useEffect, useErrorBoundary } from "preact/hooks";
import { ExplainPage } from "./explain/page";
import { ExportsPage } from "./exports";
import { navigate, pageOf, useRoute } from "./lib/route";
import { nextTheme, useTheme } from "./lib/theme";
import { Notice } from "./parts/basics";
import { QueryPage } from "./query/page";
import { RulesPage } from "./rules";
import { SourcesPage } from "./sources/page";
import { StatusPage } from "./status/page";

// Each page's first path is its own. The others are mostly Prometheus's. internal/api/ui serves the same list.
const queryPage = { title: "Query", paths: ["query", "graph", ""], View: QueryPage };
const pages = [
  queryPage,
  { title: "Explain", paths: ["explain"], View: ExplainPage },
  { title: "Sources", paths: ["sources", "targets", "service-discovery"], View: SourcesPage },
  { title: "Rules and alerts", paths: ["rules", "alerts"], View: RulesPage },
  { title: "Exports and views", paths: ["exports"], View: ExportsPage },
  { title: "Status", paths: ["status", "tsdb-status", "config", "flags"], View: StatusPage },
];

/** Follows a plain click on a link to one of the pages without loading the document again. */
function followLink(event: MouseEvent) {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  const name = pageOf(link.pathname);
  const isPage = link.href === new URL(`./${name}${link.search}`, location.href).href;
  if (isPage && pages.some((page) => page.paths.includes(name))) {
    event.preventDefault();
    navigate(link.href);
  }
}

/** The frame around every page. */
export function App({ title }: { title: string }) {
  const route = useRoute();
  const theme = useTheme();
  const page = pages.find((p) => p.paths.includes(route.page)) ?? queryPage;
  useEffect(() => {
    document.title = `${page.title} · ${title}`;
  }, [page, title]);
  return (
    <div onClick={followLink}>
      <header class="top">
        <a class="brand" href="query">
          <img src="assets/icon.svg" alt="" width="24" height="24" />
          <span>{title}</span>
        </a>
        <nav aria-label="Pages">
          {pages.map((p) => (
            <a key={p.title} href={p.paths[0]} aria-current={p === page ? "page" : undefined}>
              {p.title.replace(/ .*/, "")}
              <span>{p.title.replace(/^\S+/, "")}</span>
            </a>
          ))}
        </nav>
        <button class="quiet" id="theme" onClick={nextTheme}>
          Theme: {theme.choice}
        </button>
      </header>
      <main tabIndex={-1}>
        <Guarded key={page.title} page={page} />
      </main>
    </div>
  );
}

function Guarded({ page }: { page: typeof queryPage }) {
  const caught: unknown = useErrorBoundary()[0];
  if (!(caught instanceof Error)) return <page.View />;
  return <Notice tone="bad">This page could not be shown ({caught.message}). Reload to try again.</Notice>;
}
