// Tables that sort, links that open a record, and what a printer gets.
(() => {
  const valueOf = (cell) => {
    const text = cell.textContent.trim();
    const found = text.replace("above 0.99", "1").replace("below 0.01", "0").match(/^(?:at least )?(-?[\d,]*\.?\d+)(?:$| )/);
    return found ? Number(found[1].replaceAll(",", "")) : text;
  };
  for (const table of document.querySelectorAll("table.sortable")) {
    const heads = [...table.tHead.rows[0].cells];
    heads.forEach((head, column) => {
      const button = document.createElement("button");
      button.append(...head.childNodes);
      head.append(button);
      button.onclick = () => {
        const sign = head.ariaSort === "ascending" ? -1 : 1;
        heads.forEach((other) => other.removeAttribute("aria-sort"));
        head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
        const rows = [...table.tBodies[0].rows].map((row) => [valueOf(row.cells[column]), row]);
        // Numbers come before words and blanks, whichever way they run.
        rows.sort(([a], [b]) => (typeof a !== typeof b ? (typeof a === "number" ? -1 : 1) : sign * (typeof a === "number" ? a - b : a.localeCompare(b))));
        table.tBodies[0].append(...rows.map(([, row]) => row));
      };
    });
  }

  const reveal = (hash) => document.getElementById(hash.slice(1))?.querySelector(":scope.record > details")?.setAttribute("open", "");
  addEventListener("click", ({ target }) => reveal(target.closest("a[href^='#']")?.hash ?? ""));
  reveal(location.hash);

  // Of several records, each one's first view is printed, and whatever else the reader has opened.
  for (const part of document.querySelectorAll(".record details details")) {
    part.addEventListener("toggle", () => part.querySelectorAll("img").forEach((image) => (image.loading = "eager")));
  }
  let opened = [];
  addEventListener("beforeprint", () => {
    opened = [...document.querySelectorAll("details:not([open])")].filter((part) => !part.matches(".record details details"));
    opened.forEach((part) => (part.open = true));
  });
  addEventListener("afterprint", () => opened.forEach((part) => (part.open = false)));
})();
