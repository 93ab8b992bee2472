"""The file reader. It turns a user's file into cells, a table, a panel and then a market."""
