"""Day-ahead purchase and dispatch from anonymous counts.

After Alizadeh, Scaglione, Applebaum, Kesidis and Levitt, "Scalable and Anonymous Modeling of
Large Populations of Flexible Appliances".
"""
