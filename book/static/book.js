// What the theme lacks: signs of scrolling, stacked tables, large figures, snippets, and print.

/** Mark each box that is wider than the screen, for as long as it is. */
function markScrollers() {
  const boxes = document.querySelectorAll(
    "article :is(div.math, pre, .text_html, .pst-scrollable-table-container)",
  );
  const mark = () => {
    boxes.forEach((box) => box.classList.remove("scrolls")); // the mark would sway the measure
    const wide = [...boxes].map((box) => box.scrollWidth > box.clientWidth + 1);
    boxes.forEach((box, k) => {
      box.classList.toggle("scrolls", wide[k]);
      if (wide[k]) box.tabIndex = 0;
    });
  };
  // A mark changes its box's height, which an observer must not do while it runs.
  const watcher = new ResizeObserver(() => setTimeout(mark));
  const watch = () => boxes.forEach((box) => watcher.observe(box));
  Promise.resolve(window.MathJax?.startup?.promise).then(watch);
}

/** Name each cell's column in a wide table of words, which a phone then stacks: see book.css. */
function labelCells() {
  for (const table of document.querySelectorAll("article :is(table.table, .tag_words table)")) {
    const names = [...table.querySelectorAll("thead th")].map((x) => x.textContent.trim());
    const cells = [...table.querySelectorAll("tbody td")];
    const short = names.length === 3 ? 100 : 20; // three columns hold a sentence, and more do not
    if (names.length < 3 || cells.every((x) => x.textContent.length < short)) continue;
    if (table.closest(".tag_words") && cells.some((x) => /^[\d.]+$/.test(x.textContent))) continue;
    table.classList.add("stacks");
    for (const cell of cells) {
      cell.dataset.column = names[cell.cellIndex];
      cell.classList.toggle("blank", !cell.textContent.trim());
    }
  }
}

/** Open a figure over the page, large enough to read, when it is tapped. */
function enlargeFigures() {
  const dialog = document.createElement("dialog");
  dialog.className = "enlarged";
  dialog.innerHTML = '<button type="button">Close</button>';
  dialog.addEventListener("click", () => dialog.close());
  for (const image of document.querySelectorAll("article figure img")) {
    const button = document.createElement("button");
    Object.assign(button, { type: "button", className: "enlarge", title: "Open at full size" });
    image.replaceWith(button);
    button.append(image);
    button.addEventListener("click", () => {
      dialog.querySelector("img")?.remove();
      dialog.append(image.cloneNode());
      document.body.append(dialog);
      dialog.showModal();
    });
  }
}

/** A link within the page loads nothing, so the theme would leave its drawer open. */
function closeDrawers() {
  document.addEventListener("click", ({ target }) => {
    target.closest("a[href]")?.closest("dialog[open]")?.close();
  });
}

/** Let Sphinx cut its snippets from prose alone. */
function cleanSnippets() {
  if (typeof Search === "undefined") return;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html").querySelector("article");
    const clutter = "script, style, pre, summary, div.math, .text_html, .headerlink";
    page.querySelectorAll(clutter).forEach((x) => x.remove());
    for (const formula of page.querySelectorAll("span.math")) {
      const tex = formula.textContent.slice(2, -2);
      formula.textContent = /[\\^_{]/.test(tex) ? "…" : tex;
    }
    const part = (anchor && page.querySelector(`[id="${anchor.slice(1)}"]`)) || page;
    return (part.matches("dt") ? part.parentElement : part).textContent.replace(/\s+/g, " ");
  };
}

/** Print dark ink on white, with the solutions unfolded, and then put the page back. */
function preparePrint() {
  window.addEventListener("beforeprint", () => {
    const { dataset } = document.documentElement;
    const theme = dataset.theme;
    const folds = document.querySelectorAll("article .tag_hide-cell details:not([open])");
    dataset.theme = "light";
    folds.forEach((fold) => (fold.open = true));
    const restore = () => {
      dataset.theme = theme;
      folds.forEach((fold) => (fold.open = false));
    };
    window.addEventListener("afterprint", restore, { once: true });
  });
}

document.addEventListener("DOMContentLoaded", () => {
  preparePrint();
  cleanSnippets();
  closeDrawers();
  enlargeFigures();
  labelCells();
});
window.addEventListener("load", markScrollers);
