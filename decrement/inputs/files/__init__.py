"""The input layer: any file that a user has, as a header and blocks of rows.

for file in find.find_files(source):
    for sheet in opening.open_sheets(file, source):
        age, exit = sheet.find("age"), sheet.find("exit")
        style = settling.settle(sheet, source, numbers=[age], times=[exit])
        rows = opening.read_whole(sheet, [age, exit])  # or part.read(...) for sheet.parts
        ages = numbers.parse_numbers(rows.columns[0], style)
        parse = dates.parse_dates if exit in style.dated else numbers.parse_numbers
        exits = parse(rows.columns[1], style)
        detected = sheet.detected | style.detected

`labels.parse_labels` reads codes and groups, and `labels.cell_text` quotes a cell in a message.
"""
