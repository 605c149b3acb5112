# Lugovaya 2005: lead I of 90 people, 20 of them on several days.
name: ecgid
