"""The rules of settlement: delivery, holds, totals and the ledger's arithmetic."""
