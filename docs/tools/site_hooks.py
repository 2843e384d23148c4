"""MkDocs hooks. The pages are written to be read as plain files, and these adapt them to the site."""

import base64
import json
import re
from pathlib import Path, PurePosixPath
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
# A browser starts no worker from a file on disk, so the search's worker is started from its text.
SEARCH_WORKER = """\
if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], { type: "text/javascript" }));
  window.Worker = class extends Worker {
    constructor() {
      super(source);
    }
  };
}
"""


def on_files(files: Any, config: Any) -> Any:
    """Add the contributors' guide, a page for each notebook, and the script that lets the search work from disk."""
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    added: dict[str, str | bytes] = {"contributing.md": guide.replace("](docs/", "](")}
    for file in files:
        if file.src_uri.endswith(".ipynb"):
            added |= notebook_page(PurePosixPath(file.src_uri), json.loads(file.content_string))
        elif re.fullmatch(r"assets/javascripts/workers/search.*\.js", file.src_uri):
            added["assets/search_worker.js"] = SEARCH_WORKER % json.dumps(file.content_string)
    for name, content in added.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the pages that `on_files` added. Only a notebook's own page links to its file."""
    markdown = markdown.replace("../CONTRIBUTING.md", "contributing.md")
    return markdown if page.file.generated_by else re.sub(r"\.ipynb(?=[)#])", ".md", markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Drop the backslash of a bar in a table's code, as GitHub does."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html)


def on_post_page(html: str, page: Any, **_: Any) -> str:
    """Load the search worker's script before the theme's."""
    script = f'<script src="{"../" * page.url.count("/")}assets/search_worker.js"></script>'
    return html.replace("</head>", f"{script}</head>", 1)


def on_post_build(config: Any) -> None:
    """Write the search index as the script that the theme asks for when the site is opened from disk."""
    index = Path(config.site_dir, "search/search_index.json")
    index.with_suffix(".js").write_text(f"var __index = {index.read_text('utf-8')}", "utf-8")


def notebook_page(path: PurePosixPath, notebook: dict[str, Any]) -> dict[str, str | bytes]:
    """A notebook with its stored outputs as a Markdown page and its pictures, by their paths in the site."""
    files: dict[str, str | bytes] = {}
    parts = []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                picture = path.with_name(f"{path.stem}-{len(files) + 1}.png")
                files[str(picture)] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![{cell['metadata']['alt']}]({picture.name})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    parts.insert(1, f"[Download this notebook]({path.name}){{ .md-button download }}")
    return files | {str(path.with_suffix(".md")): "\n\n".join(parts)}
