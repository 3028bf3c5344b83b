"""Word and Excel."""

import io
from typing import Any

from spmlm_pymc.display.sheets.sheet import Sheet
from spmlm_pymc.tables.writing import workbook_bytes

_FONT = "Times New Roman"
_TEXT_WIDTH = 468  # points across a page


def as_word(sheet: Sheet) -> bytes:
    """A table with three rules, whose header repeats on each page. Columns that do not fit go into a further one."""
    from docx import Document
    from docx.shared import Inches, Pt

    document = Document()
    about = document.core_properties
    about.title, about.author, about.comments = sheet.title[:255], "", ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    style = document.styles["Normal"]
    style.font.name, style.font.size = _FONT, Pt(9 if sum(sheet.widths(sheet.stacked)) > 85 else 10)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1
    for number, panel in enumerate(sheet.panels()):
        if sheet.title or number:
            title = _write(document.add_paragraph(), "Continued" if number else sheet.title, bold=True)
            title.space_before, title.space_after, title.keep_with_next = Pt(12 if number else 0), Pt(6), True
        _add_table(document, panel)
    note = document.add_paragraph()
    _write(note, "Note. ", italic=True, size=Pt(9))
    _write(note, sheet.note, size=Pt(9)).space_before = Pt(4)
    document.save(content := io.BytesIO())
    return content.getvalue()


def _add_table(document: Any, sheet: Sheet) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    needed = [width + 2 for width in sheet.widths(sheet.stacked)]  # with the cells' margins
    table = document.add_table(0, len(needed))
    table.autofit = False
    for column, width in zip(table.columns, needed, strict=True):
        column.width = Pt(width * _TEXT_WIDTH / sum(needed))

    def add_row(label: str, texts: list[str], is_heading: bool = False) -> Any:
        row = table.add_row()
        row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        for position, (cell, text) in enumerate(zip(row.cells, [label, *texts], strict=True)):
            layout = _write(cell.paragraphs[0], text, italic=is_heading)
            layout.space_before, layout.space_after = Pt(5 if is_heading else 1.5), Pt(1.5)
            layout.keep_with_next = is_heading
            if position:
                layout.alignment = WD_ALIGN_PARAGRAPH.CENTER
            elif not is_heading:
                layout.left_indent = Pt(8)
        return row

    header = last = add_row("", list(sheet.columns))
    header._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    between = "\n" if sheet.stacked else " "
    for heading, rows in sheet.sections:
        if heading:
            add_row(heading, [""] * len(sheet.columns), is_heading=True)
        for label, cells in rows:
            last = add_row(label, [between.join(filter(None, cell.typeset()[:2])) for cell in cells])
    _rule(header, top=8, bottom=4)
    _rule(last, bottom=8)


def _write(paragraph: Any, text: str, **font: Any) -> Any:
    """Add text to a paragraph, and give back the paragraph's format."""
    run = paragraph.add_run(text)
    for name, value in font.items():
        setattr(run.font, name, value)
    return paragraph.paragraph_format


def _rule(row: Any, **sides: int) -> None:
    """Draw lines of so many eighths of a point. python-docx has no call for a cell's borders."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="{size}" w:color="000000"/>' for side, size in sides.items())
    for cell in row.cells:
        cell._tc.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>"))


def as_excel(sheet: Sheet) -> bytes:
    """Every cell is text, so that it reads as in the other formats and nothing runs."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side

    book, count = Workbook(), 0
    lines = [[sheet.title, *sheet.columns], *([label, *map(str, cells)] for label, cells in sheet.rows)]
    page, widths = book.active, [min(max(map(len, column)), 60) + 3 for column in zip(*lines, strict=True)]
    page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0
    page.title, page.sheet_view.showGridLines, page.freeze_panes = "Models", False, "B2"

    def add_row(texts: list[str], indent: int = 0, **font: Any) -> list[Any]:
        nonlocal count
        count += 1
        cells = [page.cell(count, column, text or None) for column, text in enumerate(texts, 1)]
        for position, cell in enumerate(cells):
            across = {"horizontal": "center"} if position else {"horizontal": "left", "indent": indent}
            cell.font, cell.alignment = Font("Calibri", 11, **font), Alignment(vertical="top", wrap_text=True, **across)
        return cells

    header = last = add_row([sheet.title, *sheet.columns], bold=True)
    for heading, rows in sheet.sections:
        if heading:
            add_row([heading], italic=True)
        for label, cells in rows:
            last = add_row([label, *map(str, cells)], indent=1)
    for top, bottom, width in zip(header, last, widths, strict=True):
        top.border, bottom.border = Border(top=Side("medium"), bottom=Side("thin")), Border(bottom=Side("medium"))
        page.column_dimensions[top.column_letter].width = width
    for note in sheet.notes:
        add_row([note])
        page.merge_cells(start_row=count, end_row=count, start_column=1, end_column=len(widths))
        page.row_dimensions[count].height = 15 * (1 + len(note) // sum(widths))
    return workbook_bytes(book)
